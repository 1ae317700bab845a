package memnet

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	pool "github.com/libp2p/go-buffer-pool"

	"github.com/yoidnet/overlay/internal/lab/shaper"
)

// maxUnread bounds the packets that have reached a socket and wait for a reader.
const maxUnread = 8192

type packet struct {
	due   time.Duration
	order uint64
	from  *net.UDPAddr
	data  []byte
}

// conn is a socket. A reader sleeps until its next packet is due, so nothing
// has to move packets along.
type conn struct {
	network *Network
	host    *host
	addr    netip.AddrPort
	udpAddr *net.UDPAddr

	turn  chan struct{} // held by the one reader that may wait on wake and timer
	wake  chan struct{}
	timer *time.Timer

	// Under network.mu.
	inFlight                    []packet // sorted by when they reach the access line
	unread                      []packet // in it or through it
	readDeadline, writeDeadline time.Time
}

func newConn(n *Network, h *host, addr netip.AddrPort) *conn {
	c := &conn{
		network: n, host: h, addr: addr, udpAddr: net.UDPAddrFromAddrPort(addr),
		turn: make(chan struct{}, 1), wake: make(chan struct{}, 1), timer: time.NewTimer(time.Hour),
	}
	c.timer.Stop()
	return c
}

// push takes a copy of p's data.
func (c *conn) push(now time.Duration, p packet) {
	p.data = append(pool.Get(len(p.data))[:0], p.data...)
	i, _ := slices.BinarySearchFunc(c.inFlight, p, func(a, b packet) int {
		return cmp.Or(cmp.Compare(a.due, b.due), cmp.Compare(a.order, b.order))
	})
	c.inFlight = slices.Insert(c.inFlight, i, p)
	c.admit(now)
	if i == 0 { // otherwise the reader waits for an earlier packet
		c.signal()
	}
}

// admit puts the packets that have arrived through the access line.
func (c *conn) admit(now time.Duration) {
	for len(c.inFlight) > 0 && c.inFlight[0].due <= now {
		p := c.inFlight[0]
		c.inFlight = c.inFlight[1:]
		var queued bool
		if p.due, queued = c.host.access.receive(p.due, shaper.IPSize(c.addr.Addr(), p.data)); queued && len(c.unread) < maxUnread {
			c.unread = append(c.unread, p)
		} else {
			pool.Put(p.data)
		}
	}
}

func (c *conn) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *conn) check(deadline time.Time) error {
	if c.host.conn != c {
		return net.ErrClosed
	}
	if !deadline.IsZero() && !time.Now().Before(deadline) {
		return os.ErrDeadlineExceeded
	}
	return nil
}

func (c *conn) ReadFrom(b []byte) (int, net.Addr, error) {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	for {
		p, wait, err := c.next()
		switch {
		case err != nil:
			return 0, nil, &net.OpError{Op: "read", Net: "udp", Addr: c.udpAddr, Err: err}
		case p.from != nil:
			defer pool.Put(p.data)
			return copy(b, p.data), p.from, nil
		case wait == forever:
			<-c.wake
			continue
		}
		c.timer.Reset(wait)
		select {
		case <-c.wake:
			c.timer.Stop()
		case <-c.timer.C:
		}
	}
}

const forever time.Duration = math.MaxInt64

// next returns a packet, or else how long to wait for one.
func (c *conn) next() (p packet, wait time.Duration, err error) {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if err := c.check(c.readDeadline); err != nil {
		return p, 0, err
	}
	now := c.network.now()
	c.admit(now)
	switch {
	case len(c.unread) > 0 && c.unread[0].due <= now:
		p, c.unread = c.unread[0], c.unread[1:]
		return p, 0, nil
	case len(c.unread) > 0:
		wait = c.unread[0].due - now
	case len(c.inFlight) > 0:
		wait = c.inFlight[0].due - now
	default:
		wait = forever
	}
	if !c.readDeadline.IsZero() {
		wait = min(wait, time.Until(c.readDeadline))
	}
	return p, wait, nil
}

func (c *conn) WriteTo(b []byte, to net.Addr) (int, error) {
	udp, ok := to.(*net.UDPAddr)
	if !ok {
		return 0, fmt.Errorf("memnet: cannot send to a %T: give a *net.UDPAddr", to)
	}
	if err := c.network.send(c, unmap(udp.AddrPort()), b); err != nil {
		return 0, &net.OpError{Op: "write", Net: "udp", Addr: to, Err: err}
	}
	return len(b), nil
}

func (c *conn) Close() error { return c.change(c.shut) }

func (c *conn) shut() {
	c.host.conn, c.inFlight, c.unread = nil, nil, nil
	c.signal()
}

func (c *conn) LocalAddr() net.Addr { return c.udpAddr }

func (c *conn) SetDeadline(t time.Time) error {
	return c.change(func() { c.readDeadline, c.writeDeadline = t, t })
}

func (c *conn) SetReadDeadline(t time.Time) error  { return c.change(func() { c.readDeadline = t }) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.change(func() { c.writeDeadline = t }) }

// SetReadBuffer and SetWriteBuffer keep quic-go from printing a warning.
func (c *conn) SetReadBuffer(int) error  { return nil }
func (c *conn) SetWriteBuffer(int) error { return nil }

// change applies f to an open socket, and has its reader look again.
func (c *conn) change(f func()) error {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if err := c.check(time.Time{}); err != nil {
		return err
	}
	f()
	c.signal()
	return nil
}
