package sim

import (
	"net/netip"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// effects is the engine's Host.
type effects struct{ driver *driver }

func (h effects) Dial(link wire.Link, addrs []netip.AddrPort) {
	to := int32(nowhere)
	for i := 0; i < len(addrs) && to == nowhere; i++ {
		to = h.driver.sim.net.hostAt(addrs[i])
	}
	h.driver.dial(link, to)
}

func (h effects) Send(link wire.Link, f wire.Frame) {
	if s, e := h.driver.sim, h.driver.links[link]; e != nil {
		e.send(s.codec.recode(f, false), s.codec.sizer.size(f))
	}
}

func (h effects) DataReady(link wire.Link) {
	if e := h.driver.links[link]; e != nil {
		e.ready = true
		e.markDirty()
	}
}

func (h effects) Close(link wire.Link, graceful bool) {
	if e := h.driver.links[link]; e != nil {
		e.close(graceful)
	}
}

func (h effects) SendPacket(to netip.AddrPort, f wire.Frame) {
	s := h.driver.sim
	size := min(s.codec.sizer.size(f), wire.MaxPacket) + sealOverhead
	h.driver.post(&task{kind: carryPacket, to: s.net.hostAt(to), size: int32(size), frame: s.codec.recode(f, true)})
}

func (h effects) Register(req *wire.Register) { h.driver.register(req) }

func (h effects) Compute(j service.Job) {
	d := h.driver
	d.sim.After(d.member.JobTime, func() {
		j.Run(func() bool { return false })
		d.computed = append(d.computed, j)
		d.settle()
	})
}

func (h effects) Stats(link wire.Link) service.Stats {
	e := h.driver.links[link]
	if e == nil {
		return service.Stats{}
	}
	e.readAcks()
	e.stats.DataSent = uint64(e.streams[data].sent)
	return e.stats
}

func (h effects) Notify(e event.Event) {
	h.driver.events = append(h.driver.events, e)
	h.driver.again = true
}

func (h effects) DatagramsReady(link wire.Link) {
	if e := h.driver.links[link]; e != nil {
		e.outgoing.ready = true
		e.markDirty()
	}
}

func (h effects) Deliver(d *wire.Datagram) {
	if see := h.driver.sim.cfg.OnDatagram; see != nil {
		see(h.driver.member, d)
	}
}

func (h effects) PresenceChanged(id wire.ID) {
	if see := h.driver.sim.cfg.OnPresence; see != nil {
		see(h.driver.member, id)
	}
}
