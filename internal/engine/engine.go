// Package engine is one member's whole state in one group. It keeps the one table of
// links and watches them for failures, and runs the tree and the services on them.
//
// It is pure: events and the time go in through an Engine's methods, and effects
// come out through its Host. The QUIC driver and the simulator are two hosts.
// A host calls one method at a time. Its application calls a service between Step
// and Apply. After each call or Apply, a host:
//
//  1. calls NextData, until it returns nil, for links named by DataReady, and
//     likewise NextDatagram for DatagramsReady;
//  2. looks again at what its application waits for;
//  3. arranges a Tick at Deadline.
package engine

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Engine is one member of one group.
type Engine struct {
	// Services are for the application.
	Services *Services
	parts    *parts
}

// New returns a member that has begun to join. It reports event.Joined when it has.
func New(cfg Config, host Host, now clock.Time) *Engine {
	p := &parts{host: host, links: links{host: host}}
	p.step = service.Step{Now: now, Self: cfg.Self, Rand: rand.New(rand.NewPCG(cfg.Seed, uint64(cfg.Self.Node))), Links: &p.links}
	p.links.step = &p.step
	p.tree = newTree(p, cfg)
	p.step.Tree = p.tree.View()
	p.services = newServices(&p.step, cfg)
	if !cfg.Outside {
		p.tree.Join(&p.step)
	}
	p.apply()
	return &Engine{Services: p.services, parts: p}
}

// Step lets the application call services, until Apply.
func (e *Engine) Step(now clock.Time) *service.Step {
	s := &e.parts.step
	s.Now = max(s.Now, now)
	return s
}

// Apply carries out the effects of the calls since Step.
func (e *Engine) Apply() { e.parts.apply() }

// enter starts a step of the engine's own, after any of the application's.
func (e *Engine) enter(now clock.Time) *service.Step {
	s := e.Step(now)
	e.parts.apply()
	return s
}

// enterLink is enter for an event of a link. The link is nil if it has ended.
func (e *Engine) enterLink(now clock.Time, id wire.Link) (*service.Step, *link) {
	s := e.enter(now)
	return s, e.parts.links.entry(id)
}

// Deadline is when Tick is next due.
func (e *Engine) Deadline() clock.Time {
	p := e.parts
	if p.step.Stage == service.Gone {
		return clock.Never
	}
	at := min(p.links.deadline(), p.tree.Deadline(), p.handOverBy.Deadline())
	for _, part := range p.services.all {
		at = min(at, part.Deadline())
	}
	return at
}

// Tick runs the timers that are due.
func (e *Engine) Tick(now clock.Time) {
	due, p := e.Deadline(), e.parts
	s := e.enter(now)
	if s.Stage == service.Gone {
		return
	}
	p.links.slowness.note(s.Now, s.Now-due)
	p.checkLinks()
	p.tree.Tick(s)
	for _, part := range p.services.all {
		p.carryOut()
		part.Tick(s)
	}
	p.finish()
	if p.handOverBy.Due(s.Now) {
		p.depart(false)
	}
}

// Incoming names a link that another member has made.
func (e *Engine) Incoming(now clock.Time) wire.Link {
	s := e.enter(now)
	k := e.parts.links.add(s.NewLink(service.Unclaimed))
	k.connect(s.Now)
	return k.ID
}

// LinkUp reports that a dial has succeeded.
func (e *Engine) LinkUp(now clock.Time, id wire.Link) {
	if s, k := e.enterLink(now, id); k != nil {
		k.connect(s.Now)
		e.parts.tellChange(k.Link, service.Connected)
		e.parts.finish()
	}
}

// LinkDown reports that a dial has failed, or that the other end or the network
// has ended a link.
func (e *Engine) LinkDown(now clock.Time, id wire.Link, graceful bool) {
	if _, k := e.enterLink(now, id); k != nil {
		e.parts.end(k, graceful)
		e.parts.finish()
	}
}

// HandleFrame takes a frame from either stream of a link. A batch's payload
// becomes the engine's.
func (e *Engine) HandleFrame(now clock.Time, id wire.Link, f wire.Frame) {
	s, k := e.enterLink(now, id)
	if k == nil {
		return
	}
	p := e.parts
	p.heard(k)
	switch f := f.(type) {
	case *wire.Batch:
		p.links.received(k, f.Payload)
	case *wire.Attach:
		k.Can = f.Can
	case *wire.Accept:
		k.Can = f.Can
	}
	for _, part := range p.services.all {
		part.Frame(s, k.Link, f)
	}
	if _, data := f.(*wire.Batch); data { // the hot path: it changes nothing but the log
		p.apply()
		return
	}
	p.tree.Frame(s, k.Link, f)
	p.finish()
}

// NextData returns the next frame for a link's data stream, or nil. A
// *wire.Batch and its payload are valid until the next call of any method.
func (e *Engine) NextData(now clock.Time, id wire.Link) wire.Frame {
	s, k := e.enterLink(now, id)
	if k == nil {
		return nil
	}
	defer e.parts.apply()
	for _, part := range e.parts.services.all {
		if f := part.Next(s, k.Link); f != nil {
			k.FramesOut++
			if batch, ok := f.(*wire.Batch); ok {
				e.parts.links.sent(k, batch.Payload)
			}
			return f
		}
	}
	return nil
}

// HandleDatagram takes a QUIC datagram, whose bytes become the engine's.
func (e *Engine) HandleDatagram(now clock.Time, id wire.Link, packet []byte) {
	if s, k := e.enterLink(now, id); k != nil {
		e.parts.heard(k)
		e.parts.links.received(k, packet)
		e.Services.Datagrams.Packet(s, k.Link, packet)
		e.parts.apply()
	}
}

// NextDatagram appends to b a QUIC datagram for the link, of at most limit bytes,
// or returns nil.
func (e *Engine) NextDatagram(now clock.Time, id wire.Link, b []byte, limit int) []byte {
	s, k := e.enterLink(now, id)
	if k == nil {
		return nil
	}
	packet := e.Services.Datagrams.NextPacket(s, k.Link, b, limit)
	if packet != nil {
		e.parts.links.sent(k, packet)
	}
	e.parts.apply()
	return packet
}

// HandlePacket takes a frame that came outside any link.
func (e *Engine) HandlePacket(now clock.Time, from netip.AddrPort, f wire.Frame) {
	if s := e.enter(now); s.Stage != service.Gone {
		e.parts.packet(from, f)
		e.parts.finish()
	}
}

// Registered takes the rendezvous's answer to req, or nil if there was none.
func (e *Engine) Registered(now clock.Time, req *wire.Register, roster *wire.Roster) {
	e.enter(now).Tell(service.Registered{Request: req, Roster: roster})
	e.parts.apply()
}

// Computed takes back a job that has run.
func (e *Engine) Computed(now clock.Time, j service.Job) {
	e.enter(now).Tell(service.Computed{Job: j})
	e.parts.apply()
}

// SetSelf takes the member's addresses, whenever they may have changed.
func (e *Engine) SetSelf(now clock.Time, self wire.Contact) {
	s := e.enter(now)
	s.Self = self
	e.parts.tree.SetSelf(s)
	e.parts.apply()
}

// Leave starts a graceful departure, which ends with event.Left.
func (e *Engine) Leave(now clock.Time) {
	if s := e.enter(now); s.Stage < service.Draining {
		s.Stage = service.Draining
		s.Tell(service.Leaving{})
		e.parts.apply()
	}
}

// Status returns a snapshot.
func (e *Engine) Status() Status {
	s := &e.parts.step
	messages := e.Services.Messages.Status(s)
	st := Status{
		Joined: e.parts.joined, Root: s.Tree.IsRoot(), Links: len(s.Links.All()),
		LogBytes: messages.Bytes, Senders: messages.Senders,
	}
	for _, hop := range s.Tree.Rootpath() {
		st.Rootpath = append(st.Rootpath, hop.Contact.Node)
	}
	for _, n := range s.Tree.Neighbors() {
		switch {
		case n.Parent:
			st.Parent, st.Foster = n.Contact.Node, n.Foster
		case n.Foster:
			st.Fosters = append(st.Fosters, n.Contact.Node)
		default:
			st.Children = append(st.Children, n.Contact.Node)
		}
	}
	return st
}

// Check names the invariants that do not hold, which are mistakes of ours and never of a peer.
func (e *Engine) Check() error {
	p := e.parts
	s := &p.step
	if len(s.Effects) > 0 {
		return fmt.Errorf("%d effects have not been applied", len(s.Effects))
	}
	if s.Stage == service.Gone {
		return nil
	}
	err := errors.Join(p.links.check(s.Tree), p.tree.Check(s))
	for _, part := range p.services.all {
		err = errors.Join(err, part.Check(s))
	}
	return err
}
