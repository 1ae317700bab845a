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

// Path describes one direction between two sockets. The zero value is perfect.
// Packets on a path stay in order, even when its delay shrinks.
type Path struct {
	Delay time.Duration
	Loss  float64 // from 0 to 1
	MTU   int     // of IP packets, headers included; larger ones vanish. Zero is no limit.
	Cut   bool
}

// Network connects the sockets that it made. It is safe for concurrent use.
type Network struct {
	start time.Time
	path  atomic.Pointer[func(from, to netip.AddrPort) Path]

	mu     sync.Mutex // also guards the sockets
	closed bool
	random *rand.Rand
	sent   uint64
	hosts  map[netip.AddrPort]*host
	lans   map[netip.Addr]*LAN // by outer address
}

// host is what outlives a socket at its address.
type host struct {
	conn     *conn // nil while nothing listens
	lan      *LAN  // nil if it is behind no NAT
	up, down shaper.Line
	flows    map[netip.AddrPort]*flow // by destination
}

type flow struct {
	packets     uint64
	lastArrival time.Duration
}

// New returns a perfect network. The seed decides which packets are lost.
func New(seed uint64) *Network {
	return &Network{start: time.Now(), random: rand.New(rand.NewPCG(seed, 0)), hosts: make(map[netip.AddrPort]*host)}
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

// SetRate limits an address's access line, which counts IP packets and drops
// what does not fit its queue: 100 ms or 16 packets, whichever is more. Zero is
// no limit.
func (n *Network) SetRate(addr netip.AddrPort, upBitsPerSecond, downBitsPerSecond int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.host(unmap(addr))
	if h.conn != nil {
		h.conn.admit(n.now()) // what has arrived passes at the old rate
	}
	setRate(&h.up, upBitsPerSecond)
	setRate(&h.down, downBitsPerSecond)
}

func setRate(line *shaper.Line, bitsPerSecond int) {
	const queueTime, queueBytes = 100 * time.Millisecond, 16 * 1500
	line.Rate = int64(bitsPerSecond)
	line.Queue = max(queueTime, line.TimeFor(queueBytes))
}

// Packets counts what one address has sent to another, arrived or not.
func (n *Network) Packets(from, to netip.AddrPort) uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.host(unmap(from)).flow(unmap(to)).packets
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

func (h *host) flow(to netip.AddrPort) *flow {
	f := h.flows[to]
	if f == nil {
		f = new(flow)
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
	f := from.host.flow(to)
	f.packets++
	now, size := n.now(), shaper.IPSize(to.Addr(), b)
	left, queued := from.host.up.Pass(now, size)
	if !queued || path.Cut || path.MTU > 0 && size > path.MTU || path.Loss > 0 && n.random.Float64() < path.Loss {
		return nil
	}
	if h, source := n.route(from, to); h != nil && h.conn != nil {
		seen := from.udpAddr
		if source != from.addr {
			seen = net.UDPAddrFromAddrPort(source)
		}
		n.sent++
		f.lastArrival = max(f.lastArrival, left+path.Delay)
		h.conn.push(now, packet{due: f.lastArrival, order: n.sent, from: seen, data: b})
	}
	return nil
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
