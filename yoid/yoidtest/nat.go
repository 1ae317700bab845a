package yoidtest

import (
	"net/netip"

	"github.com/yoidnet/overlay/internal/lab/memnet"
)

// firstOuterAddr begins the range that RFC 2544 keeps for tests.
var firstOuterAddr = netip.MustParseAddr("198.18.0.0")

// NATConfig describes a NAT. The zero value is a home router, which gives each
// host one outer port.
type NATConfig struct {
	// Symmetric gives a host a random port for each address that it sends to, as
	// some carriers and offices do. Holes cannot be punched through it.
	Symmetric bool
}

// NAT is a router that lets in only answers, from exactly the address and port that
// a host has sent to in the last 30 s. Its hosts reach each other by their inner
// addresses, under the same conditions as they reach others.
type NAT struct {
	network *Network
	lan     *memnet.LAN
}

// NewNAT adds a NAT with an outer address of its own, and no hosts yet.
func (n *Network) NewNAT(cfg NATConfig) *NAT {
	return &NAT{network: n, lan: n.net.Hide(memnet.NAT{Public: n.nextOuterAddr(), RandomPorts: cfg.Symmetric})}
}

func (n *Network) nextOuterAddr() netip.Addr {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.outerAddr = n.outerAddr.Next()
	return n.outerAddr
}

// NewHost adds a host behind the NAT.
func (nat *NAT) NewHost() *Host {
	nat.network.tb.Helper()
	h := nat.network.NewHost()
	nat.lan.Add(h.addr)
	return h
}

// Rebind makes the NAT forget its mappings, as when it restarts. Its hosts get other
// outer ports, and hear nothing from an address until they have sent to it again.
func (nat *NAT) Rebind() { nat.lan.Rebind() }

// ChangeAddress makes the NAT forget its mappings, and gives it a new outer address.
func (nat *NAT) ChangeAddress() { nat.lan.Renumber(nat.network.nextOuterAddr()) }
