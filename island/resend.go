package island

import (
	"errors"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/island/internal/lan"
	"github.com/yoidnet/overlay/yoid"
)

const resendBatch = 64

// resender puts what the tree brings on the LAN. It gathers runs of datagrams
// of one bridge and socket, and writes each run at once.
type resender struct {
	*Gateway
	bridge  *bridge
	socket  *lan.Socket
	packets []lan.Packet
	heads   heads
}

// receiveDatagrams serves one of b's channels, until that is closed.
func (g *Gateway) receiveDatagrams(s *yoid.Subscription, b *bridge) {
	r := resender{Gateway: g}
	var dropped uint64
	for {
		m, err := s.Receive(g.ctx)
		if err != nil {
			return
		}
		now := time.Now()
		for taken, more := 1, true; more; taken++ {
			r.resend(now, m)
			if more = taken < resendBatch; more {
				m, more = s.TryReceive()
			}
		}
		r.flush()
		total := s.Dropped()
		b.counters.dropped[dropQueueFull].Add(total - dropped)
		dropped = total
	}
}

// receiveMessages serves reliable bridges. It is the sending gateway that makes one so.
func (g *Gateway) receiveMessages() {
	r := resender{Gateway: g}
	lastBridge := map[yoid.ID]*bridge{} // to charge a gap to
	for {
		m, err := g.group.Receive(g.ctx)
		if gap, ok := errors.AsType[*yoid.GapError](err); ok {
			g.warn("datagrams of a reliable bridge may be lost: this gateway was cut off for too long", "lost", gap)
			if b := lastBridge[gap.From]; b != nil {
				b.counters.dropped[dropGap].Add(gap.Last - gap.First + 1)
			}
			continue
		} else if err != nil {
			return
		}
		if r.resend(time.Now(), m); len(r.packets) > 0 {
			if len(lastBridge) >= maxSites {
				clear(lastBridge)
			}
			lastBridge[m.From] = r.bridge
		}
		r.flush()
	}
}

// route finds the bridge that a frame is for. That alone says where on the LAN it may go.
func (g *Gateway) route(f *frame) (found *bridge) {
	for _, b := range g.listed[f.dest] {
		if b.receives && (found == nil || b.admits(f.source.Addr())) {
			found = b
		}
	}
	if found == nil {
		found = g.rangeOf(f.dest)
	}
	if found == nil || !found.receives {
		return nil
	}
	return found
}

func (r *resender) resend(now time.Time, m yoid.Message) {
	f, ok := parseFrame(r.heads.join(m.From, m.Data))
	if !ok {
		return
	}
	b := r.route(&f)
	if b == nil {
		return
	}
	b.counters.received.Add(1)
	switch p := r.port.Load(); {
	case !r.fromFar(now, m.From):
		b.counters.drop(dropSameLAN, 1)
	case p == nil || !r.forwarding(now):
		b.counters.drop(dropStandby, 1)
	case !b.admits(f.source.Addr()):
		b.counters.drop(dropSource, 1)
	case b.isRange && !r.demand.listened().include(f.dest.Addr(), f.source.Addr()):
		b.counters.drop(dropUnwanted, 1)
	default:
		socket, packet := r.address(now, p, b, m.From, &f)
		r.loops.note(now, packet.To, packet.Data)
		r.queue(b, socket, packet)
	}
}

// address makes a frame into a packet, and chooses the socket that it leaves by.
func (r *resender) address(now time.Time, p *port, b *bridge, from yoid.ID, f *frame) (*lan.Socket, lan.Packet) {
	ifi, to := p.ifi.Load(), f.dest
	if !b.isRange {
		to = b.local.addrPort()
	}
	if f.directed && b.isBroadcast() {
		if subnets := ifi.Broadcasts(); len(subnets) > 0 {
			to = netip.AddrPortFrom(subnets[0], to.Port())
		}
	}
	packet := lan.Packet{From: netip.AddrPortFrom(ifi.Source(to.Addr()), 0), To: to, TTL: b.ttl, Data: f.payload}
	fam, source := family(to.Addr()), f.source.Addr()
	switch {
	case b.keepSource && family(source) == fam && (source.IsGlobalUnicast() || source.IsLinkLocalUnicast()) && !ifi.Has(source):
		packet.From = f.source
		r.echoes.noteFarSource(now, f.source)
		return p.rawSenders[fam], packet
	case f.ticket != 0 && b.protocol != plain && b.sends:
		return r.proxyFor(now, ifi, b, question{from, f.ticket}), packet
	case b.protocol == mdns && f.source.Port() == b.local.port: // from another port it means something else
		r.echoes.expect(now, &packet)
		return p.mdns[fam], packet
	}
	return p.senders[fam], packet
}

func (r *resender) queue(b *bridge, socket *lan.Socket, packet lan.Packet) {
	if socket == nil || !packet.From.IsValid() {
		b.counters.drop(dropLANRefused, 1)
		if b.protocol == plain { // a preset makes do with one family
			r.warn("cannot re-send: give the interface an address of the bridge's family", "bridge", b.spec)
		}
		return
	}
	if b != r.bridge || socket != r.socket {
		r.flush()
	}
	r.bridge, r.socket, r.packets = b, socket, append(r.packets, packet)
}

func (r *resender) flush() {
	if len(r.packets) == 0 {
		return
	}
	r.write()
	clear(r.packets)
	r.packets = r.packets[:0]
}

func (r *resender) write() {
	if !r.forwarding(time.Now()) { // the process may have stalled since the run began
		r.bridge.counters.drop(dropStandby, len(r.packets))
		return
	}
	failed, err := r.socket.Write(r.packets)
	r.bridge.counters.resent.Add(uint64(len(r.packets) - failed))
	if err != nil {
		r.bridge.counters.drop(dropLANRefused, failed)
		r.warn("cannot re-send", "bridge", r.bridge.spec, "error", err)
	}
}
