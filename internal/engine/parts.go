package engine

import (
	"slices"

	"github.com/yoidnet/overlay/internal/engine/tree"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// handOverTimeout is how long children get to find other parents. Those still there
// are cut off, and repair as after a crash. It is no longer than a crash would take.
const handOverTimeout = deadAfter

// parts is all that passes between the links, the tree, the services and the host.
// It calls one part at a time, and carries out effects only between two calls, in
// the order in which they were made.
type parts struct {
	step     service.Step
	host     Host
	links    links
	tree     *tree.Tree
	services *Services

	done       int          // of the step's effects, those that have been carried out
	unsettled  bool         // something but data has passed since the parts last settled
	sent       service.Sent // being told, so that telling it allocates nothing
	joined     bool
	handOverBy clock.Timer // runs in the stage HandingOver
}

// finish is apply after an event that may have changed the tree or a link.
func (p *parts) finish() {
	p.unsettled = true
	p.apply()
}

// apply carries out all effects, and lets the parts settle until they have no more.
func (p *parts) apply() {
	for p.carryOut(); p.unsettled && p.step.Stage != service.Gone; p.carryOut() {
		p.unsettled = false
		for _, part := range p.services.all {
			part.Settle(&p.step)
		}
		p.tree.Settle(&p.step)
		p.carryOut()
		p.advanceDeparture()
	}
}

func (p *parts) carryOut() {
	s := &p.step
	for p.done < len(s.Effects) && s.Stage != service.Gone {
		effect := s.Effects[p.done]
		p.done++
		switch effect.Kind {
		case service.TellNews:
			p.unsettled = true
			p.hear(effect.News)
		case service.DeliverDatagram:
			p.host.Deliver(effect.Datagram)
		case service.CountSent:
			p.sent = effect.Sent
			p.tell(&p.sent)
		default:
			p.useLink(effect)
		}
	}
	s.Clear()
	p.done = 0
}

func (p *parts) useLink(effect service.Effect) {
	k := p.links.entry(effect.Link.ID)
	if k == nil {
		return
	}
	switch effect.Kind {
	case service.SendFrame:
		p.host.Send(k.ID, p.introduce(effect.Frame))
	case service.WakeStream:
		p.host.DataReady(k.ID)
	case service.WakeDatagrams:
		p.host.DatagramsReady(k.ID)
	case service.CloseLink, service.LoseLink:
		graceful := effect.Kind == service.CloseLink
		p.host.Close(k.ID, graceful)
		p.end(k, graceful)
	}
}

// introduce adds this member's capabilities to the frames that begin a link.
func (p *parts) introduce(f wire.Frame) wire.Frame {
	switch f := f.(type) {
	case *wire.Attach:
		told := *f
		told.Can = p.services.can
		return &told
	case *wire.Accept:
		told := *f
		told.Can = p.services.can
		return &told
	}
	return f
}

// hear does the engine's part of some news, and passes on what is not its alone.
func (p *parts) hear(news service.News) {
	switch n := news.(type) {
	case service.Packet:
		p.host.SendPacket(n.To, n.Frame)
	case service.Register:
		p.host.Register(n.Request)
	case service.Compute:
		p.host.Compute(n.Job)
	case service.Dial:
		p.host.Dial(p.links.add(n.Link).ID, n.Addrs)
	case service.Assign:
		p.assign(n.Link, n.Role)
	case service.Loop:
		n.A.Loops, n.B.Loops = append(n.A.Loops, n.B.ID), append(n.B.Loops, n.A.ID)
		p.tellChange(n.A, service.Placed)
		p.tellChange(n.B, service.Placed)
	case service.Distrust:
		p.links.slowness.note(p.step.Now, n.Late)
	case service.Watched:
		p.links.setWatched(n.On)
	case service.Met:
		p.host.PresenceChanged(n.Origin.ID)
		p.tell(news)
	case service.Parted:
		p.host.PresenceChanged(n.ID)
	case service.Happened:
		if n.Kind == event.Joined {
			p.joined, p.step.Stage = true, max(p.step.Stage, service.Present)
		}
		p.host.Notify(n.Event)
		p.tell(news)
	default:
		p.tree.Hear(&p.step, news)
		p.tell(news)
	}
}

func (p *parts) tell(news service.News) {
	for _, part := range p.services.all {
		part.Hear(&p.step, news)
	}
}

// tellChange tells the tree last, so that the services still see the place that a link had.
func (p *parts) tellChange(k *service.Link, c service.Change) {
	if !c.Ended() && p.links.entry(k.ID) == nil {
		return
	}
	p.unsettled = true
	for _, part := range p.services.all {
		part.LinkChanged(&p.step, k, c)
	}
	p.tree.LinkChanged(&p.step, k, c)
}

func (p *parts) assign(to *service.Link, role service.Role) {
	k := p.links.entry(to.ID)
	if k == nil {
		return
	}
	k.Role = role
	if k.InTree() {
		p.links.checkSoon(k)
		p.tellChange(k.Link, service.Placed)
	}
}

func (p *parts) end(k *link, graceful bool) {
	change := service.Closed
	if !graceful {
		change = service.Lost
		for _, n := range p.step.Tree.Neighbors() {
			if n.Link == k.Link {
				p.step.Notify(event.Event{Kind: event.LinkLost, Peer: n.Contact.Node})
			}
		}
	}
	p.links.remove(k)
	p.tellChange(k.Link, change)
	p.links.ending = nil
}

// heard is told of each frame and datagram that a link brings.
func (p *parts) heard(k *link) {
	if k.health.asking() {
		p.answered(k)
	}
	k.HeardAt = p.step.Now
	k.health.rhythm.confirm()
}

func (p *parts) answered(k *link) {
	silence := k.health.silence(p.step.Now)
	k.HeardAt = max(k.HeardAt, k.health.askedAt)
	k.health.answer()
	if !k.Suspect {
		return
	}
	k.Suspect = false
	if k.Role == service.Up {
		p.links.slowness.noteFalseAlarm(p.step.Now, silence)
	}
	p.tellChange(k.Link, service.Trusted)
}

func (p *parts) checkLinks() {
	var few [16]*link // a copy, since a check may end links; on the stack, since this runs at every tick
	for _, k := range append(few[:0], p.links.entries...) {
		if k.health.checkAt.Due(p.step.Now) && p.links.entry(k.ID) != nil {
			p.checkLink(k)
			p.carryOut()
		}
	}
}

func (p *parts) checkLink(k *link) {
	s, stats := &p.step, p.host.Stats(k.ID)
	if k.Role == service.Unclaimed && s.Now-k.upAt > roleTimeout {
		s.GiveUp(k.Link)
		return
	}
	k.distance.sample(s.Now, stats)
	if k.health.acknowledged(stats) {
		p.answered(k)
	}
	switch k.health.check(s.Now, k.HeardAt, stats, p.links.quiet(k), p.links.timeoutOf(stats)) {
	case ask:
		s.Send(k.Link, &wire.Ping{})
	case suspect:
		s.Send(k.Link, &wire.Ping{})
		if !k.Suspect {
			k.Suspect = true
			p.tellChange(k.Link, service.Suspected)
		}
	case giveUp:
		s.GiveUp(k.Link)
	}
}

func (p *parts) advanceDeparture() {
	s := &p.step
	if s.Stage == service.Draining && p.services.drained(s) {
		s.Stage = service.HandingOver
		p.handOverBy.Set(s.Now, handOverTimeout+p.links.Timeout(nil))
		p.tree.Leave(s)
		p.carryOut()
	}
	if s.Stage == service.HandingOver && p.tree.HandedOver() {
		p.depart(true)
	}
}

func (p *parts) depart(graceful bool) {
	p.step.Stage = service.Gone
	p.handOverBy.Stop()
	for _, k := range slices.Clone(p.links.entries) {
		p.host.Close(k.ID, graceful)
		p.links.remove(k)
	}
	p.host.Notify(event.Event{Kind: event.Left})
}
