package island

import (
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/island/internal/lan"
)

// capturer passes what one socket hears to the tree.
type capturer struct {
	*Gateway
	port   *port
	bridge *bridge // nil on the socket that hears all ranges

	scratch []byte
	// The channels of dest that have subscribers, as of this batch.
	dest     netip.AddrPort
	channels []string
}

func (c *capturer) capture(packets []lan.Packet, lost int) {
	now := time.Now()
	c.dest = netip.AddrPort{}
	for i := range packets {
		p := &packets[i]
		b := c.bridge
		if b == nil {
			b = c.rangeOf(p.To)
		}
		if b == nil || !b.sends || c.isEcho(now, b, p) {
			continue
		}
		b.counters.heard.Add(1)
		b.counters.drop(dropSocketFull, lost)
		lost = 0
		if reason, refused := c.refuses(now, b, p); refused {
			b.counters.drop(reason, 1)
			continue
		}
		switch c.loops.judge(now, b, p) {
		case pass:
			c.send(now, b, p)
		case convict:
			c.warn("datagrams are going round in a loop, so repeats from this host are dropped: does it run a multicast reflector or relay? Stop that, or bridge one way only",
				"host", p.From.Addr(), "bridge", b.spec)
			fallthrough
		case drop:
			b.counters.drop(dropLoop, 1)
		}
	}
}

func (g *Gateway) rangeOf(dest netip.AddrPort) *bridge {
	for _, b := range g.ranges {
		if b.local.matches(dest) && b.covers(dest.Addr()) {
			return b
		}
	}
	return nil
}

// isEcho recognises the gateway's own datagrams. It hears them because programs on its host must.
func (c *capturer) isEcho(now time.Time, b *bridge, p *lan.Packet) bool {
	if !c.port.ifi.Load().Has(p.From.Addr()) {
		return b.keepSource && c.echoes.isFarSource(now, p.From)
	}
	switch port := p.From.Port(); {
	case port == c.port.senders[family(p.From.Addr())].Port():
		return true
	case b.protocol == mdns && port == b.local.port:
		return c.echoes.claim(now, p)
	default:
		return b.protocol != plain && c.replies.isProxy(p.From)
	}
}

func (c *capturer) refuses(now time.Time, b *bridge, p *lan.Packet) (dropReason, bool) {
	switch source := p.From.Addr(); {
	case !c.forwarding(now) || c.predatesTakeover(now, p):
		return dropStandby, true
	case p.TTL < b.minTTL:
		return dropTTL, true
	case !b.admits(source):
		return dropSource, true
	case c.neighbors.Load().resent(p.From):
		return dropSameLAN, true
	case b.isRange && !c.demand.wantedAfar().include(p.To.Addr(), source):
		return dropUnwanted, true
	}
	return 0, false
}

// predatesTakeover recognises what waited in the socket while another gateway
// forwarded it. Only for a moment, since the wall clock may be set back.
func (c *capturer) predatesTakeover(now time.Time, p *lan.Packet) bool {
	at := c.tookOver.Load()
	return p.Arrived < at.UnixNano() && now.Sub(*at) < time.Second
}

func (c *capturer) send(now time.Time, b *bridge, p *lan.Packet) {
	f := frame{source: p.From, dest: p.To, payload: p.Data}
	if !b.isRange {
		f.dest, f.directed = b.shared.addrPort(), b.isBroadcast() && p.To.Addr() != lan.Broadcast
	}
	if b.protocol == mdns {
		askForMulticastAnswers(p.Data)
	}
	if b.wantsReplies(p) {
		f.ticket = c.replies.ask(now, p.From, c.port.ifi.Load())
	}
	c.scratch = f.append(c.scratch[:0])

	var err error
	if b.reliable {
		// Subscriptions lapse while the tree is repaired, so they must not decide here.
		err = c.group.Send(c.ctx, c.scratch)
	} else {
		channels := c.subscribed(f.dest)
		if len(channels) == 0 {
			b.counters.drop(dropUnwanted, 1)
			return
		}
		for _, channel := range channels {
			err = c.sendDatagram(channel, c.scratch)
		}
	}
	if err != nil {
		b.counters.drop(dropTreeRefused, 1)
		return
	}
	b.counters.sent.Add(1)
}

// subscribed looks at two channels, since a listener's report names no port: a
// far range subscribes to all ports of a group, and a listed bridge to one.
func (c *capturer) subscribed(dest netip.AddrPort) []string {
	if dest != c.dest {
		c.dest, c.channels = dest, c.channels[:0]
		for _, port := range [...]uint16{dest.Port(), 0} {
			if channel := dataChannel(netip.AddrPortFrom(dest.Addr(), port)); c.group.Subscribed(channel) {
				c.channels = append(c.channels, channel)
			}
		}
	}
	return c.channels
}

// releaseHeld sends on what the loop guard has held back, and ends idle proxies.
// It has a goroutine of its own because a reliable bridge may block.
func (g *Gateway) releaseHeld() {
	ticker := time.NewTicker(4 * tickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-g.ctx.Done():
			return
		case <-ticker.C:
		}
		now := time.Now()
		g.replies.expire(now)
		c := capturer{Gateway: g, port: g.port.Load()}
		for _, h := range g.loops.release(now) {
			if c.port == nil || !g.forwarding(now) {
				h.bridge.counters.drop(dropStandby, h.copies)
				continue
			}
			for range h.copies {
				c.send(now, h.bridge, &h.packet)
			}
		}
	}
}
