// Package memnet is a UDP network in memory, on which tests run real QUIC. It
// starts no goroutine, and works inside testing/synctest and outside it.
package memnet

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/yoidnet/overlay/internal/lab/shaper"
)

const firstFreePort = 32768

// Network connects the sockets that it made. It is safe for concurrent use.
type Network struct {
	start time.Time
	path  atomic.Pointer[func(from, to netip.AddrPort) Path]

	mu     sync.Mutex // also guards the sockets
	closed bool
	seed   uint64
	random *rand.Rand // for NATs
	sent   uint64
	hosts  map[netip.AddrPort]*host
	lans   map[netip.Addr]*LAN // by outer address
}

// host is what outlives a socket at its address.
type host struct {
	conn   *conn // nil while nothing listens
	lan    *LAN  // nil if it is behind no NAT
	access access
	flows  map[netip.AddrPort]*flow // by destination, as it is known behind its NAT
}

// New returns a perfect network. The seed decides the fate of the nth packet from
// one socket to another, and the ports that NATs pick.
func New(seed uint64) *Network {
	n := &Network{start: time.Now(), hosts: make(map[netip.AddrPort]*host)}
	n.SetSeed(seed)
	return n
}

// SetSeed starts all dice afresh.
func (n *Network) SetSeed(seed uint64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.seed, n.random = seed, rand.New(rand.NewPCG(seed, 0))
	for from, h := range n.hosts {
		for to, f := range h.flows {
			f.seed(seed, from, to)
		}
	}
}

// Of returns the network of a socket that Listen made.
func Of(socket net.PacketConn) *Network { return socket.(*conn).network }

// Listen opens a socket whose addresses are *net.UDPAddr. Port 0 picks a free one.
func (n *Network) Listen(addr netip.AddrPort) (net.PacketConn, error) {
	if addr = unmap(addr); !addr.IsValid() || addr.Addr().IsUnspecified() {
		return nil, fmt.Errorf("memnet: cannot listen on %v: name one IP address", addr)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return nil, net.ErrClosed
	}
	if addr.Port() == 0 {
		for port := uint16(firstFreePort); port != 0; port++ {
			if addr = netip.AddrPortFrom(addr.Addr(), port); n.host(addr).conn == nil {
				break
			}
		}
	}
	h := n.host(addr)
	if h.conn != nil {
		return nil, fmt.Errorf("memnet: cannot listen on %v: %w", addr, syscall.EADDRINUSE)
	}
	h.conn = newConn(n, h, addr)
	return h.conn, nil
}

// SetPath decides the fate of packets sent from now on. Senders call path for
// each packet, concurrently. Nil makes every path perfect.
func (n *Network) SetPath(path func(from, to netip.AddrPort) Path) {
	if path == nil {
		n.path.Store(nil)
	} else {
		n.path.Store(&path)
	}
}

// Packets counts what one address has sent to another, arrived or not.
func (n *Network) Packets(from, to netip.AddrPort) uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.flow(unmap(from), unmap(to)).packets
}

// Close closes every socket.
func (n *Network) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.closed = true
	for _, h := range n.hosts {
		if h.conn != nil {
			h.conn.shut()
		}
	}
}

func (n *Network) now() time.Duration { return time.Since(n.start) }

func (n *Network) host(addr netip.AddrPort) *host {
	h := n.hosts[addr]
	if h == nil {
		h = &host{flows: make(map[netip.AddrPort]*flow)}
		n.hosts[addr] = h
	}
	return h
}

func (n *Network) flow(from, to netip.AddrPort) *flow {
	h := n.host(from)
	f := h.flows[to]
	if f == nil {
		f = new(flow)
		f.seed(n.seed, from, to)
		h.flows[to] = f
	}
	return f
}

func (n *Network) send(from *conn, to netip.AddrPort, b []byte) error {
	var path Path
	if describe := n.path.Load(); describe != nil {
		path = (*describe)(from.addr, to)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := from.check(from.writeDeadline); err != nil {
		return err
	}
	inner, way := n.behind(to), legs{from.host.access.path, path}
	if h := n.hosts[inner]; h != nil {
		way[2] = h.access.path
	}
	f := n.flow(from.addr, inner)
	f.packets++
	now, size := n.now(), shaper.IPSize(to.Addr(), b)
	due, ok := from.host.access.send(now, size)
	if ok {
		due, ok = f.cross(due, size, way)
	}
	if !ok {
		return nil
	}
	if h, source := n.route(from, to); h != nil && h.conn != nil {
		seen := from.udpAddr
		if source != from.addr {
			seen = net.UDPAddrFromAddrPort(source)
		}
		n.sent++
		h.conn.push(now, packet{due: due, order: n.sent, from: seen, data: b})
	}
	return nil
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
