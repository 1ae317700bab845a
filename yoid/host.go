package yoid

import (
	"net/netip"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/transport"
)

// host gives each of the engine's effects to the part that carries it out, within a
// step. Nothing here blocks.
type host struct{ g *Group }

func (h host) Dial(id wire.Link, addrs []netip.AddrPort)  { h.g.links.dial(id, addrs) }
func (h host) SendPacket(to netip.AddrPort, f wire.Frame) { h.g.links.sendPacket(to, f) }
func (h host) Register(req *wire.Register)                { h.g.registrar.register(req) }
func (h host) Deliver(d *wire.Datagram)                   { h.g.subscriptions.deliver(d) }
func (h host) PresenceChanged(id wire.ID)                 { h.g.watchers.note(id) }

func (h host) Send(id wire.Link, f wire.Frame) {
	if k := h.g.links.up(id); k != nil {
		k.sendControl(f)
	}
}

func (h host) DataReady(id wire.Link) {
	if k := h.g.links.up(id); k != nil {
		k.wakeData()
	}
}

func (h host) DatagramsReady(id wire.Link) {
	if k := h.g.links.up(id); k != nil {
		k.wakeDatagrams()
	}
}

func (h host) Close(id wire.Link, graceful bool) {
	if graceful {
		h.g.links.close(id, transport.Graceful)
	} else {
		h.g.links.close(id, transport.Abrupt)
	}
}

func (h host) Compute(j service.Job) {
	s := h.g.step
	s.spawn(func() {
		j.Run(func() bool { return s.ctx.Err() != nil })
		if s.lock() {
			defer s.unlock()
			s.engine.Computed(s.now, j)
		}
	})
}

func (h host) Stats(id wire.Link) service.Stats {
	k := h.g.links.up(id)
	if k == nil {
		return service.Stats{}
	}
	s := k.stats()
	return service.Stats{
		Received: s.PacketsReceived, Sent: s.PacketsSent, Lost: s.PacketsLost,
		RTT: s.RTT, Deviation: s.Deviation, MinRTT: s.MinRTT, LatestRTT: s.LatestRTT, DataSent: s.DataSent, Lanes: s.Lanes,
	}
}

func (h host) Notify(e event.Event) {
	h.g.progress.note(e)
	h.g.story.note(e)
	h.g.journal.note(h.g.step.ctx, e)
}
