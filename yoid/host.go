package yoid

import (
	"log/slog"
	"net/netip"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/transport"
)

// host carries out the engine's effects, within a step. Nothing here blocks.
type host struct{ g *Group }

func (h host) Dial(id wire.Link, addrs []netip.AddrPort) { h.g.dial(id, addrs) }
func (h host) Register(req *wire.Register)               { h.g.register(req) }

func (h host) Send(id wire.Link, f wire.Frame) {
	if k := h.g.links[id]; k != nil && k.conn != nil {
		k.sendControl(f)
	}
}

func (h host) DataReady(id wire.Link) {
	if k := h.g.links[id]; k != nil && k.conn != nil {
		k.wakeWriter()
	}
}

func (h host) DatagramsReady(id wire.Link) {
	if k := h.g.links[id]; k != nil && k.conn != nil {
		k.wakeDatagramWriter()
	}
}

func (h host) Deliver(d *wire.Datagram) { h.g.deliver(d) }

func (h host) PresenceChanged(id wire.ID) {
	for _, w := range h.g.watchers {
		w.note(id)
	}
}

func (h host) Close(id wire.Link, graceful bool) {
	if k := h.g.links[id]; k != nil && graceful {
		k.close(transport.Graceful)
	} else if k != nil {
		k.close(transport.Abrupt)
	}
}

func (h host) SendPacket(to netip.AddrPort, f wire.Frame) {
	h.g.port.SendPacket(to, wire.EncodePacket(f))
}

func (h host) Compute(j service.Job) {
	g := h.g
	g.workers.Go(func() {
		j.Run(func() bool { return g.ctx.Err() != nil })
		if g.ctx.Err() == nil && g.lock() {
			defer g.unlock()
			g.engine.Computed(g.now, j)
		}
	})
}

func (h host) Stats(id wire.Link) service.Stats {
	k := h.g.links[id]
	if k == nil || k.conn == nil {
		return service.Stats{}
	}
	s := k.conn.Stats()
	return service.Stats{
		Received: s.PacketsReceived, Sent: s.PacketsSent, Lost: s.PacketsLost,
		RTT: s.RTT, Deviation: s.Deviation, MinRTT: s.MinRTT, LatestRTT: s.LatestRTT, DataSent: s.DataSent,
	}
}

func (h host) Notify(e event.Event) {
	g, level := h.g, slog.LevelDebug
	g.counters.count(e)
	g.follow(e)
	switch e.Kind {
	case event.Joined:
		g.joined = true
	case event.Deserted:
		g.deserted()
	case event.Left:
		g.left = true
	case event.OutOfReach:
		g.outOfReach(e.Cause)
	case event.Twin:
		g.log.Warn("another member runs with a copy of this peer's key, and shares its ID: give each its own", "id", g.peer.ID().Short())
	case event.Apart:
		g.log.Warn("the group is split: other members are running, but no link to them comes up; check the firewalls, or run 'yoidpeer relay' on a host that all can reach")
	case event.NotReading:
		g.log.Warn("closed a link", "node", e.Peer, "error", "the other end has stopped reading")
	case event.Stalled:
		level = slog.LevelWarn
	}
	g.log.Log(g.ctx, level, string(e.Kind), "node", e.Peer, "cause", e.Cause)
}
