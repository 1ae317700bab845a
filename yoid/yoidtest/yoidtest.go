// Package yoidtest is a network in memory, with a rendezvous server, for testing
// programs that use package yoid. Its peers are real ones and speak real QUIC.
//
// It opens no socket. Inside [testing/synctest], minutes of delays, timeouts and
// partitions pass in milliseconds. Outside it, they take real time.
//
// A packet crosses its sender's line, the network, and its receiver's line. Each
// has its [Conditions], and a [Host]'s line also has a rate, a queue and a policer.
// A host may be behind a [NAT]. All of these can change while a test runs.
package yoidtest

import (
	"cmp"
	"net"
	"net/netip"
	"sync"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/rendezvous"
)

var rendezvousAddr = netip.MustParseAddrPort("10.0.0.1:7400")

// Network connects its hosts and one rendezvous server. It is safe for concurrent use.
type Network struct {
	tb  testing.TB
	net *memnet.Network

	mu         sync.Mutex
	conditions Conditions
	hosts      map[netip.AddrPort]*Host
	sides      int
	cuts       map[[2]*Host]bool // from and to
	outerAddr  netip.Addr        // the last that a NAT got
	stopServer func()            // nil while it is stopped
}

// New starts a network that ends with the test, as do its peers.
func New(tb testing.TB, c Conditions) *Network {
	tb.Helper()
	n := &Network{tb: tb, net: memnet.New(1), hosts: map[netip.AddrPort]*Host{}, cuts: map[[2]*Host]bool{}, outerAddr: firstOuterAddr}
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
	if err := c.check(); err != nil {
		n.tb.Errorf("yoidtest: %v", err)
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.conditions = c
}

// SetSeed picks another series of losses, jitter and NAT ports. The default is 1.
// One seed gives the nth packet from one host to another the same luck in every
// run. What peers send still varies, with their keys and Go's scheduler.
func (n *Network) SetSeed(seed uint64) { n.net.SetSeed(seed) }

func (n *Network) path(from, to netip.AddrPort) memnet.Path {
	to = n.net.Behind(to)
	n.mu.Lock()
	defer n.mu.Unlock()
	a, b := n.hosts[from], n.hosts[to]
	path := n.conditions.path()
	path.Delay = cmp.Or(path.Delay, defaultDelay)
	path.Cut = a != nil && a.isolated || b != nil && b.isolated || a != nil && b != nil && (a.side != b.side || n.cuts[[2]*Host{a, b}])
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

// Cut drops the packets from one host to another. The way back stays open.
func (n *Network) Cut(from, to *Host) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts[[2]*Host{from, to}] = true
}

// Heal undoes every Partition, Isolate and Cut.
func (n *Network) Heal() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cuts)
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
