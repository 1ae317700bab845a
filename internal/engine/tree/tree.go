// Package tree runs package hmtp in the engine's steps. It turns frames, rosters and the
// services' requests into the member's events, and the member's effects into the step's.
// It probes for both, and knocks where a NAT is in the way.
package tree

import (
	"errors"
	"slices"

	"github.com/yoidnet/overlay/hmtp"
	"github.com/yoidnet/overlay/internal/engine/nat"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Config is the part of [hmtp.Config] that the step does not hold.
type Config struct {
	MaxNeighbors    int
	Class           wire.Class
	KeepFirstParent bool
}

// Tree is one member's place. Its methods mean what those of [service.Service] do, and
// must all be given the step that New was.
type Tree struct {
	member    *hmtp.Member
	net       network
	view      view
	knocker   nat.Knocker
	announcer nat.Announcer
	rivals    []wire.Node // the other roots that the rendezvous last listed to this one
}

// New returns a member that is in no tree. It asks nothing of services before Join.
func New(s *service.Step, cfg Config, services Services) *Tree {
	t := &Tree{net: network{step: s, services: services}}
	t.member = hmtp.New(hmtp.Config{
		Self: peer(s.Self), MaxNeighbors: cfg.MaxNeighbors, Class: int8(cfg.Class), KeepFirstParent: cfg.KeepFirstParent,
		Network: &t.net, Rand: s.Rand,
	})
	t.view.net = &t.net
	t.view.renew(t.member)
	return t
}

// View is what the services may ask.
func (t *Tree) View() service.Tree { return &t.view }

// Join asks the rendezvous for the way into the group.
func (t *Tree) Join(s *service.Step) { t.apply(s, t.member.Join(s.Now)) }

// Leave asks the children to find other parents.
func (t *Tree) Leave(s *service.Step) { t.apply(s, t.member.Leave(s.Now)) }

// HandedOver reports whether they have, and nobody else depends on this member.
func (t *Tree) HandedOver() bool { return t.view.status.HandedOver }

// SetSelf is called whenever the step's Self may have changed.
func (t *Tree) SetSelf(s *service.Step) {
	before := t.view.rootpath
	t.apply(s, t.member.SetSelf(s.Now, peer(s.Self)))
	if len(before) > 0 && !t.view.IsRoot() && !sameContact(before[len(before)-1].Contact, s.Self) {
		t.announcer.Moved(s)
	}
}

func sameContact(a, b wire.Contact) bool { return a.Reach == b.Reach && slices.Equal(a.Addrs, b.Addrs) }

// LinkChanged ignores the links of others.
func (t *Tree) LinkChanged(s *service.Step, k *service.Link, c service.Change) {
	switch name := t.net.name(k); {
	case name == 0:
	case c == service.Connected:
		t.apply(s, t.member.LinkUp(s.Now, name))
	case c == service.Suspected, c == service.Trusted:
		t.apply(s, t.member.Suspect(s.Now, name))
	case c.Ended():
		t.apply(s, t.member.LinkDown(s.Now, name))
		t.net.names.Remove(k)
	}
}

// Frame takes the frames on the tree's links, and an Attach that makes a link one.
func (t *Tree) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	name := t.net.name(k)
	if knock, ok := f.(*wire.Knock); ok && name != 0 {
		t.knocked(s, knock)
	}
	m := message(f)
	if m != nil && m.Kind == hmtp.MsgAttach && name == 0 && k.Role == service.Unclaimed {
		name = t.member.NewLink()
		*t.net.names.Get(k) = name
	}
	if m != nil && name != 0 {
		t.apply(s, t.member.Receive(s.Now, name, m))
	}
}

// Hear takes the rendezvous's answers, and the requests in package service.
func (t *Tree) Hear(s *service.Step, news service.News) {
	switch m := t.member; n := news.(type) {
	case service.Registered:
		t.registered(s, n.Request.Op, n.Roster)
	case service.Probe:
		t.probeFor(s, n)
	case service.Move:
		t.apply(s, m.Move(s.Now, hmtp.Move{
			To: infoIn(n.To), Displace: hmtp.ID(n.Displace), Swap: n.Swap, Wait: n.Wait, Cause: hmtp.Cause(n.Cause),
		}))
	case service.Try:
		t.apply(s, m.Try(s.Now, infoIn(n.To)))
	case service.EndTry:
		t.apply(s, m.Try(s.Now, nil))
	case service.Shed:
		t.apply(s, m.Shed(s.Now, t.net.name(n.Link)))
	case service.Regain:
		t.apply(s, m.Regain(s.Now))
	case service.Handover:
		t.apply(s, m.Handover(s.Now, t.net.name(n.Link)))
	case service.Rewalk:
		t.apply(s, m.Improve(s.Now))
	case service.Remeasure:
		t.apply(s, m.Remeasure(s.Now))
	case service.Refresh:
		m.Refresh(s.Now)
	}
}

func (t *Tree) registered(s *service.Step, op wire.Op, r *wire.Roster) {
	var call hmtp.EffectKind
	switch op {
	case wire.Join:
		call = hmtp.CallJoin
	case wire.Refresh:
		call = hmtp.CallRefresh
	case wire.Resign, wire.Look:
		call = hmtp.CallResign
	default:
		return // its answer lists nobody
	}
	if r != nil {
		t.knocker.Listed(r)
		t.announcer.Listed(r)
	}
	if r != nil && op == wire.Refresh && t.view.IsRoot() {
		t.rivals = nat.Nodes(r.Roots)
	}
	t.apply(s, t.member.Listed(s.Now, call, optional(r, roster)))
}

// Settle closes the links to former parents that are no longer needed.
func (t *Tree) Settle(s *service.Step) {
	if effects := t.member.Retire(s.Now); len(effects) > 0 {
		t.apply(s, effects)
	}
}

// Tick runs the timers that are due.
func (t *Tree) Tick(s *service.Step) {
	if t.net.probes.Deadline() <= s.Now {
		t.tickProbes(s)
	}
	if t.member.Deadline() <= s.Now {
		t.apply(s, t.member.Tick(s.Now))
	}
	t.announcer.Tick(s)
	t.knocker.Tick(s)
}

// Deadline is when Tick is next due.
func (t *Tree) Deadline() clock.Time {
	return min(t.member.Deadline(), t.net.probes.Deadline(), t.announcer.Deadline(), t.knocker.Deadline())
}

// Check names an invariant that does not hold.
func (t *Tree) Check(s *service.Step) error {
	for _, e := range t.net.names {
		if s.Links.Find(e.Link.ID) == nil {
			return errors.New("the tree keeps a link that has ended")
		}
	}
	return t.member.Check()
}

// apply puts the effects of one of the member's events into the step.
func (t *Tree) apply(s *service.Step, effects []hmtp.Effect) {
	for _, e := range effects { // first, since the view and the routes of knocks name links
		if e.Kind == hmtp.Dial {
			*t.net.names.Get(s.Dial(e.Peer.Addrs, service.Reserve)) = e.Link
		}
	}
	t.view.renew(t.member)
	var sent *hmtp.Message // the children share one frame
	var f wire.Frame
	for _, e := range effects {
		if e.Message != nil && e.Message != sent {
			sent, f = e.Message, frame(e.Message)
		}
		t.carryOut(s, e, f)
	}
}

func (t *Tree) carryOut(s *service.Step, e hmtp.Effect, f wire.Frame) {
	switch k := t.net.link(e.Link); e.Kind {
	case hmtp.Dial:
		if e.Role == hmtp.Standby || e.Role == hmtp.Tentative { // others follow a probe, which has knocked
			t.knock(s, wire.Node(e.Peer.ID), false)
		}
	case hmtp.Send:
		s.Send(k, f)
	case hmtp.Close:
		t.net.names.Remove(k)
		s.Close(k)
	case hmtp.Abort:
		t.net.names.Remove(k)
		s.GiveUp(k)
	case hmtp.Keep:
		s.Tell(service.Assign{Link: k, Role: service.Reserve})
	case hmtp.CarryUp:
		s.Tell(service.Assign{Link: k, Role: service.Up})
	case hmtp.CarryDown:
		s.Tell(service.Assign{Link: k, Role: service.Down})
	case hmtp.Cycle:
		s.Tell(service.Loop{A: k, B: t.net.link(e.Other)})
	case hmtp.Probe, hmtp.Scout:
		t.probeForMember(s, e)
	case hmtp.Post:
		for _, addr := range e.Peer.Addrs {
			s.Tell(service.Packet{To: addr, Frame: f})
		}
	case hmtp.CallJoin, hmtp.CallRefresh, hmtp.CallResign, hmtp.CallLeave:
		s.Tell(service.Register{Request: &wire.Register{Op: ops[e.Kind], Self: s.Self, Sample: each(e.Peers, contact)}})
	case hmtp.Attached:
		t.announcer.Attached(s, e.Cause == hmtp.ByRepair)
		notify(s, e)
	default:
		notify(s, e)
	}
}

var ops = map[hmtp.EffectKind]wire.Op{
	hmtp.CallJoin: wire.Join, hmtp.CallRefresh: wire.Refresh, hmtp.CallResign: wire.Resign, hmtp.CallLeave: wire.Leave,
}

var kinds = map[hmtp.EffectKind]event.Kind{
	hmtp.Attached: event.Attached, hmtp.BecameRoot: event.BecameRoot, hmtp.Suspected: event.Suspected, hmtp.LoopBroken: event.LoopBroken,
	hmtp.OutOfReach: event.OutOfReach, hmtp.NoHandshake: event.OutOfReach, hmtp.Apart: event.Apart,
}

// notify relies on hmtp's causes being spelt as those of package event.
func notify(s *service.Step, e hmtp.Effect) {
	cause := event.Cause(e.Cause)
	if e.Kind == hmtp.NoHandshake {
		cause = event.Handshake
	}
	s.Notify(event.Event{Kind: kinds[e.Kind], Peer: wire.Node(e.Peer.ID), Cause: cause})
}

// needsWordOf reports whether it matters that a silent member is alive: to a newcomer, who
// must not found a second tree, and to a root that cannot reach another.
func (t *Tree) needsWordOf(n wire.Node) bool {
	return t.view.status.Joining || t.view.IsRoot() && slices.Contains(t.rivals, n)
}
