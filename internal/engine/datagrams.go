package engine

import (
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Datagrams runs package datagram as a service.
type Datagrams struct {
	service.Idle
	router *datagram.Router
}

func newDatagrams(s *service.Step, self wire.Origin, cfg Config, host Host, legacy *clock.Clock) *Datagrams {
	return &Datagrams{router: datagram.New(datagram.Config{
		Self: self, MergeAbove: cfg.MergeAbove, LeakBudget: cfg.LeakBudget, Keys: cfg.Keys,
	}, routerHost{host, s}, legacy)}
}

// Send sends d, whose bytes become the engine's, without Origin and Seq.
func (d *Datagrams) Send(s *service.Step, datagram wire.Datagram) {
	s.Sent(service.Sent{Bytes: len(datagram.Data)})
	d.router.Send(datagram)
}

// Subscribe starts or stops the delivery of a channel. It is false past the
// limit on channels.
func (d *Datagrams) Subscribe(_ *service.Step, channel string, on bool) bool {
	return d.router.Subscribe(channel, on)
}

// Subscribed reports whether another member may want a channel.
func (d *Datagrams) Subscribed(channel string) bool { return d.router.Subscribed(channel) }

// Counts returns the totals so far.
func (d *Datagrams) Counts() datagram.Counts { return d.router.Counts() }

// Entries counts this member's channels, and those that it keeps for its links.
func (d *Datagrams) Entries() (subscribed, links int) { return d.router.Entries() }

// Packet takes a QUIC datagram.
func (d *Datagrams) Packet(s *service.Step, k *service.Link, packet []byte) {
	if !d.router.Handle(k.ID, packet) {
		s.GiveUp(k)
	}
}

// NextPacket appends to b a QUIC datagram for the link, or returns nil.
func (d *Datagrams) NextPacket(_ *service.Step, k *service.Link, b []byte, limit int) []byte {
	return d.router.Next(k.ID, b, limit)
}

func (d *Datagrams) Tick(*service.Step)                             { d.router.Tick() }
func (d *Datagrams) CaughtUp(_ *service.Step, k *service.Link) bool { return d.router.Settled(k.ID) }

func (d *Datagrams) LinkChanged(_ *service.Step, k *service.Link, c service.Change) {
	if c == service.Placed {
		d.router.Open(k.ID, k.Role == service.Up)
	} else if c.Ended() {
		d.router.Close(k.ID)
	}
}

func (d *Datagrams) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Batch:
		d.router.Directory().Heard(f.Origin)
	case *wire.Interest:
		if !d.router.HandleInterest(k.ID, f) {
			s.GiveUp(k)
		}
	}
}

func (d *Datagrams) Hear(_ *service.Step, news service.News) {
	if met, ok := news.(service.Met); ok {
		d.router.Directory().Heard(met.Origin)
	}
	if computed, ok := news.(service.Computed); ok {
		if merging, ok := computed.Job.(*datagram.Merging); ok {
			d.router.Merged(merging)
		}
	}
}

func (d *Datagrams) Next(_ *service.Step, k *service.Link) wire.Frame {
	if f := d.router.NextInterest(k.ID); f != nil {
		return f
	}
	return nil
}

// routerHost turns the router's calls into the step's effects.
type routerHost struct {
	host Host
	step *service.Step
}

func (h routerHost) Deliver(d *wire.Datagram)    { h.host.Deliver(d) }
func (h routerHost) Merge(j *datagram.Merging)   { h.step.Tell(service.Compute{Job: j}) }
func (h routerHost) DataReady(id wire.Link)      { h.step.Wake(h.step.Links.Find(id)) }
func (h routerHost) DatagramsReady(id wire.Link) { h.step.WakeDatagrams(h.step.Links.Find(id)) }

func (h routerHost) Path(id wire.Link) datagram.Path {
	stats := h.host.Stats(id)
	return datagram.Path{Queue: stats.LatestRTT - stats.MinRTT, Lost: stats.Lost}
}

func (h routerHost) LinkTo(node wire.Node) wire.Link {
	for _, n := range h.step.Tree.Neighbors() {
		if n.Contact.Node == node && !n.Link.Suspect {
			return n.Link.ID
		}
	}
	return 0
}
