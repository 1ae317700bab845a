package memnet

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

var addrA, addrB = netip.MustParseAddrPort("192.0.2.1:1"), netip.MustParseAddrPort("192.0.2.2:2")

func withPair(t *testing.T, test func(t *testing.T, n *Network, a, b net.PacketConn)) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		defer n.Close()
		a, errA := n.Listen(addrA)
		b, errB := n.Listen(addrB)
		if err := errors.Join(errA, errB); err != nil {
			t.Fatal(err)
		}
		test(t, n, a, b)
	})
}

func every(p Path) func(_, _ netip.AddrPort) Path { return func(_, _ netip.AddrPort) Path { return p } }

func send(a net.PacketConn, sizes ...int) {
	for _, size := range sizes {
		_, _ = a.WriteTo(make([]byte, size), net.UDPAddrFromAddrPort(addrB))
	}
}

// drain returns the sizes that arrive within a minute, and when the last did.
func drain(b net.PacketConn) (sizes []int, last time.Duration) {
	start := time.Now()
	_ = b.SetReadDeadline(start.Add(time.Minute))
	for buffer := make([]byte, 2000); ; {
		n, _, err := b.ReadFrom(buffer)
		if err != nil {
			return sizes, last
		}
		sizes, last = append(sizes, n), time.Since(start)
	}
}

func TestPaths(t *testing.T) {
	withPair(t, func(t *testing.T, n *Network, a, b net.PacketConn) {
		n.SetPath(every(Path{Delay: time.Second, MTU: 1280}))
		send(a, 1252, 1253)
		n.SetPath(every(Path{Cut: true}))
		send(a, 7)
		n.SetPath(nil)
		send(a, 0, 8)
		if sizes, last := drain(b); !slices.Equal(sizes, []int{1252, 0, 8}) || last != time.Second {
			t.Errorf("got %v after %v", sizes, last)
		}
		if there, back := n.Packets(addrA, addrB), n.Packets(addrB, addrA); there != 5 || back != 0 {
			t.Errorf("counted %d and %d packets", there, back)
		}
		n.SetPath(every(Path{Loss: 0.25}))
		send(a, make([]int, 1000)...)
		if sizes, _ := drain(b); len(sizes) < 700 || len(sizes) > 800 {
			t.Errorf("%d of 1000 survived a loss of 25%%", len(sizes))
		}
	})
}

func TestRatesQueueAndDrop(t *testing.T) {
	for _, limit := range []func(*Network){
		func(n *Network) { n.SetRate(addrA, 8e6, 0) },
		func(n *Network) { n.SetRate(addrB, 0, 8e6) },
	} {
		withPair(t, func(t *testing.T, n *Network, a, b net.PacketConn) {
			limit(n)
			send(a, slices.Repeat([]int{972}, 500)...) // a millisecond each
			if sizes, last := drain(b); len(sizes) != 101 || last != 101*time.Millisecond {
				t.Errorf("%d packets in %v", len(sizes), last)
			}
		})
	}
}

func TestDeadlineCloseAndListenAgain(t *testing.T) {
	withPair(t, func(t *testing.T, n *Network, a, b net.PacketConn) {
		time.AfterFunc(time.Second, func() { _ = b.SetReadDeadline(time.Now()) })
		if _, _, err := b.ReadFrom(nil); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("read past a deadline: %v", err)
		}
		if _, err := n.Listen(addrB); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("second socket on one address: %v", err)
		}
		b.Close()
		b, err := n.Listen(addrB)
		if err != nil {
			t.Fatal(err)
		}
		time.AfterFunc(time.Second, func() { send(a, 1) })
		if _, from, err := b.ReadFrom(nil); err != nil || from.String() != addrA.String() {
			t.Errorf("packet from %v, %v", from, err)
		}
		time.AfterFunc(time.Second, n.Close)
		if _, _, err := b.ReadFrom(nil); !errors.Is(err, net.ErrClosed) {
			t.Errorf("read on a closed network: %v", err)
		}
	})
}

func TestANATReusesThePortsOfExpiredFlows(t *testing.T) {
	withPair(t, func(t *testing.T, n *Network, a, _ net.PacketConn) {
		lan := n.Hide(NAT{Public: netip.MustParseAddr("198.18.0.1"), RandomPorts: true}, addrA)
		for range 10 {
			send(a, 1)
			time.Sleep(flowLifetime)
		}
		if len(lan.owners) != 1 {
			t.Errorf("one flow holds %d ports", len(lan.owners))
		}
	})
}
