// Package yoidtest is a network in memory, with a rendezvous server, for testing
// programs that use package yoid. Its peers are real ones and speak real QUIC.
//
// It opens no socket. Inside [testing/synctest], minutes of delays, timeouts and
// partitions pass in milliseconds.
package yoidtest

import (
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

var rendezvousAddr = netip.MustParseAddrPort("10.0.0.1:7400")

// Conditions is what each packet meets, in either direction.
type Conditions struct {
	// Delay is one way. The default is 100 µs: with none, a busy group would never
	// let synctest's clock advance.
	Delay time.Duration
	// Loss is the share of packets dropped, from 0 to 1.
	Loss float64
	// MTU drops larger IP packets. Zero is no limit.
	MTU int
}

const defaultDelay = 100 * time.Microsecond

// Network connects its hosts and one rendezvous server. It is safe for concurrent use.
type Network struct {
	tb  testing.TB
	net *memnet.Network

	mu         sync.Mutex
	conditions Conditions
	hosts      map[netip.AddrPort]*Host
	sides      int
	stopServer func() // nil while it is stopped
}

// New starts a network that ends with the test, as do its peers.
func New(tb testing.TB, c Conditions) *Network {
	tb.Helper()
	n := &Network{tb: tb, net: memnet.New(1), hosts: map[netip.AddrPort]*Host{}}
	n.SetConditions(c)
	n.net.SetPath(n.path)
	n.StartRendezvous()
	tb.Cleanup(func() {
		n.StopRendezvous()
		n.net.Close()
	})
	return n
}

// URL returns the address of a group on this network's rendezvous.
func (n *Network) URL(group string) string { return "yoid://" + rendezvousAddr.String() + "/" + group }

// SetConditions applies to the packets sent from now on.
func (n *Network) SetConditions(c Conditions) {
	n.tb.Helper()
	if c.Delay < 0 || c.MTU < 0 || c.Loss < 0 || c.Loss > 1 {
		n.tb.Errorf("yoidtest: %+v: Loss is a share from 0 to 1, and Delay and MTU cannot be negative", c)
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.conditions = c
}

func (n *Network) path(from, to netip.AddrPort) memnet.Path {
	n.mu.Lock()
	defer n.mu.Unlock()
	a, b := n.hosts[from], n.hosts[to]
	path := memnet.Path{Delay: n.conditions.Delay, Loss: n.conditions.Loss, MTU: n.conditions.MTU}
	if path.Delay == 0 {
		path.Delay = defaultDelay
	}
	path.Cut = a != nil && a.isolated || b != nil && b.isolated || a != nil && b != nil && a.side != b.side
	return path
}

// Partition parts some hosts from all others. Both sides still reach the rendezvous.
func (n *Network) Partition(hosts ...*Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sides++
	for _, h := range hosts {
		h.side = n.sides
	}
}

// Isolate cuts each of the hosts off from everything, the rendezvous included.
func (n *Network) Isolate(hosts ...*Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range hosts {
		h.isolated = true
	}
}

// Heal undoes every Partition and Isolate.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.hosts {
		h.side, h.isolated = 0, false
	}
}

// StopRendezvous stops the server, which forgets all groups.
func (n *Network) StopRendezvous() {
	n.mu.Lock()
	stop := n.stopServer
	n.stopServer = nil
	n.mu.Unlock()
	if stop != nil {
		stop()
	}
}

// StartRendezvous starts the server afresh.
func (n *Network) StartRendezvous() {
	n.tb.Helper()
	n.StopRendezvous()
	conn := n.listen(rendezvousAddr)
	server, err := rendezvous.Listen(rendezvous.Config{Conn: conn})
	if err != nil {
		n.tb.Fatal("yoidtest:", err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.stopServer = func() {
		server.Close()
		conn.Close()
	}
}

func (n *Network) listen(addr netip.AddrPort) net.PacketConn {
	n.tb.Helper()
	conn, err := n.net.Listen(addr)
	if err != nil {
		n.tb.Fatal("yoidtest:", err)
	}
	return conn
}

// Host is a machine with one socket, and so with room for one peer at a time.
type Host struct {
	network *Network
	addr    netip.AddrPort
	conn    net.PacketConn

	// Under the network's lock.
	side     int
	isolated bool
}

// NewHost adds a host.
func (n *Network) NewHost() *Host {
	n.tb.Helper()
	n.mu.Lock()
	i := len(n.hosts)
	h := &Host{network: n, addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 1, byte(i / 250), byte(i%250 + 1)}), 7000)}
	n.hosts[h.addr] = h
	n.mu.Unlock()
	h.conn = n.listen(h.addr)
	return h
}

// Conn returns the host's socket, for [yoid.Config.Conn].
func (h *Host) Conn() net.PacketConn { return h.conn }

// NewPeer is [yoid.NewPeer] on the host's socket. To crash the peer, Isolate
// its host and then close it.
func (h *Host) NewPeer(cfg yoid.Config) *yoid.Peer {
	tb := h.network.tb
	tb.Helper()
	cfg.Conn = h.conn
	peer, err := yoid.NewPeer(cfg)
	if err != nil {
		tb.Fatal("yoidtest:", err)
	}
	tb.Cleanup(func() { peer.Close() })
	return peer
}

// SetRate limits the host's access line, in bits a second. Zero is no limit.
func (h *Host) SetRate(up, down int) { h.network.net.SetRate(h.addr, up, down) }

// PacketsTo counts the packets that the host has sent to another, arrived or not.
func (h *Host) PacketsTo(other *Host) uint64 { return h.network.net.Packets(h.addr, other.addr) }
