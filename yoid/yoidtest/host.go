package yoidtest

import (
	"net"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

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

// SetConditions gives the host's line conditions of its own, which the packets
// from and to it meet on top of the network's.
func (h *Host) SetConditions(c Conditions) {
	h.network.tb.Helper()
	if err := c.check(); err != nil {
		h.network.tb.Errorf("yoidtest: %v", err)
		return
	}
	h.network.net.SetAccessPath(h.addr, c.path())
}

// SetRate limits the host's line, in bits of IP packets a second. Zero is no limit.
// Packets that are already in its queue leave at the old rate.
func (h *Host) SetRate(up, down int) { h.network.net.SetRate(h.addr, up, down) }

// SetQueue sets the longest that a packet waits, each way, for a line that has a
// rate. One that would wait longer is dropped. Zero is the default: 100 ms or 16
// packets, whichever is more.
func (h *Host) SetQueue(longest time.Duration) {
	h.network.tb.Helper()
	if longest < 0 {
		h.network.tb.Errorf("yoidtest: a queue of %v: give a positive time, or zero for the default", longest)
		return
	}
	h.network.net.SetQueue(h.addr, longest)
}

// SetPolicer drops what exceeds a rate, in bits a second, and delays nothing: a
// sender sees loss, and no queue that warns of it. After a lull, bucket bytes may
// pass at once. A rate of zero is no policer.
func (h *Host) SetPolicer(up, down, bucket int) {
	const onePacket = 1500
	h.network.tb.Helper()
	if up < 0 || down < 0 || (up > 0 || down > 0) && bucket < onePacket {
		h.network.tb.Errorf("yoidtest: a policer of %d and %d bit/s and %d bytes: rates cannot be negative, and the bucket must hold a packet of %d bytes",
			up, down, bucket, onePacket)
		return
	}
	h.network.net.SetPolicer(h.addr, up, down, bucket)
}

// PacketsTo counts the packets that the host has sent to another, arrived or not.
func (h *Host) PacketsTo(other *Host) uint64 { return h.network.net.Packets(h.addr, other.addr) }
