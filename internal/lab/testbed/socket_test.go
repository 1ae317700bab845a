package testbed

import (
	"net"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// scriptedConn's reads have the given outcomes, and then it is closed.
type scriptedConn struct {
	net.PacketConn
	outcomes []error
}

func (c *scriptedConn) Close() error { return nil }

func (c *scriptedConn) ReadFrom([]byte) (int, net.Addr, error) {
	if len(c.outcomes) == 0 {
		return 0, nil, net.ErrClosed
	}
	err := c.outcomes[0]
	c.outcomes = c.outcomes[1:]
	return 1, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}, err
}

func TestASocketOutlivesFailedReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		raw := &scriptedConn{outcomes: []error{syscall.ECONNRESET, nil, syscall.ENOBUFS, syscall.ENOBUFS, nil}}
		s := newSocket(raw, func(netip.AddrPort) (time.Duration, bool) { return 0, true })
		defer s.close()
		p := s.plugIn()
		if s.serve(); len(p.inbox) != 2 {
			t.Errorf("%d of 2 packets came through", len(p.inbox))
		}
	})
}
