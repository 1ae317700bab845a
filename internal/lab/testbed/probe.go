package testbed

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	probeRounds  = 10
	probeSpacing = 30 * time.Millisecond
	// probeLimit is how long an agent that has not answered is asked again.
	probeLimit = 3 * time.Second
)

// probe is a packet. The run's number keeps strangers from drawing an answer.
type probe struct {
	Run    uint64
	Sent   time.Duration
	Target uint16
	Answer bool
}

// prober measures the round trips between agents, outside any group.
type prober struct {
	conn  net.PacketConn
	run   uint64
	clock func() time.Duration

	mu   sync.Mutex
	best []time.Duration
}

func (p *prober) send(packet probe, to net.Addr) {
	data, _ := binary.Append(nil, binary.BigEndian, packet) // its size is fixed
	_, _ = p.conn.WriteTo(data, to)                         // as if lost
}

// serve returns when the socket closes.
func (p *prober) serve() {
	buffer := make([]byte, maxPacket)
	for {
		n, from, open := readNext(p.conn, buffer)
		if !open {
			return
		}
		var packet probe
		if _, err := binary.Decode(buffer[:n], binary.BigEndian, &packet); err != nil || packet.Run != p.run {
			continue
		}
		if !packet.Answer {
			packet.Answer = true
			p.send(packet, from)
			continue
		}
		p.mu.Lock()
		if i, rtt := int(packet.Target), max(p.clock()-packet.Sent, 1); i < len(p.best) && (p.best[i] == 0 || rtt < p.best[i]) {
			p.best[i] = rtt
		}
		p.mu.Unlock()
	}
}

// measure returns the shortest round trip to each target, or zero.
func (p *prober) measure(ctx context.Context, targets [][]netip.AddrPort) []time.Duration {
	p.mu.Lock()
	p.best = make([]time.Duration, len(targets))
	p.mu.Unlock()
	best := make([]time.Duration, len(targets))
	for round := range int(probeLimit / probeSpacing) {
		open := false
		for i, addrs := range targets {
			if len(addrs) > 0 && (round < probeRounds || best[i] == 0) {
				open = true
				for _, addr := range addrs {
					p.send(probe{Run: p.run, Sent: p.clock(), Target: uint16(i)}, net.UDPAddrFromAddrPort(addr))
				}
			}
		}
		// The last wait lets every round's answer count, not only the first.
		if !open {
			sleep(ctx, min(slices.Max(best), probeRounds*probeSpacing))
		}
		done := !open || !sleep(ctx, probeSpacing)
		p.mu.Lock()
		copy(best, p.best)
		p.mu.Unlock()
		if done {
			break
		}
	}
	return best
}
