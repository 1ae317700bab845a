package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/presence"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// presenceGrace is on top of the round trips of a repair.
const presenceGrace = 200 * time.Millisecond

// Presence runs package presence as a service.
type Presence struct {
	service.Idle
	tracker *presence.Tracker
	watched bool // as the engine was last told
}

func newPresence(s *service.Step, self wire.Member, host Host, datagrams *Datagrams, legacy *clock.Clock) *Presence {
	p := new(Presence)
	p.tracker = presence.New(self, presenceHost{host, s, p, datagrams}, legacy)
	return p
}

// Watch starts or stops calls of Host.PresenceChanged.
func (p *Presence) Watch(s *service.Step, on bool) {
	p.tracker.Watch(on)
	p.Settle(s)
}

// Present lists the peers that a watching member believes to be in the group.
func (p *Presence) Present() []wire.ID { return p.tracker.Present() }

// Lookup returns a peer's latest stay, if a watching member believes it present.
func (p *Presence) Lookup(id wire.ID) (wire.Member, bool) { return p.tracker.Lookup(id) }

func (p *Presence) Tick(*service.Step) { p.tracker.Tick() }

func (p *Presence) Settle(s *service.Step) {
	if active := p.tracker.Active(); active != p.watched {
		p.watched = active
		s.Tell(service.Watched{On: active})
	}
}

func (p *Presence) LinkChanged(_ *service.Step, k *service.Link, c service.Change) {
	switch c {
	case service.Placed:
		p.tracker.Open(k.ID, k.Role == service.Up)
	case service.Suspected, service.Trusted:
		p.tracker.Silence(k.ID, k.Suspect)
	case service.Closed, service.Lost:
		p.tracker.Close(k.ID)
	}
}

func (p *Presence) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	if f, ok := f.(*wire.Presence); ok && !p.tracker.Handle(k.ID, f) {
		s.GiveUp(k)
	}
}

func (p *Presence) Next(_ *service.Step, k *service.Link) wire.Frame {
	if f := p.tracker.Next(k.ID); f != nil {
		return f
	}
	return nil
}

// presenceHost turns the tracker's calls into the step's effects.
type presenceHost struct {
	host      Host
	step      *service.Step
	presence  *Presence
	datagrams *Datagrams
}

func (h presenceHost) DataReady(id wire.Link) { h.step.Wake(h.step.Links.Find(id)) }

func (h presenceHost) PresenceChanged(id wire.ID) {
	if m, present := h.presence.Lookup(id); present {
		h.datagrams.router.Directory().Heard(m.Origin)
	}
	h.host.PresenceChanged(id)
}

func (h presenceHost) Grace() time.Duration {
	links := h.step.Links
	longest := suspectAfter + links.Timeout(nil)
	for _, k := range links.All() {
		if k.InTree() {
			longest = max(longest, links.Timeout(k))
		}
	}
	return presenceGrace + 2*longest
}
