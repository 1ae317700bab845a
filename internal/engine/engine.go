// Package engine is one member's whole state in one group. It composes the tree
// (hmtp), its improvement (refine), the message log (flood) and the datagram
// router, and watches the links that they share.
//
// It is pure: events and the time go in through an Engine's methods, and effects
// come out through its Host. The QUIC driver and the simulator are two hosts.
// A host calls one method at a time, and after each:
//
//  1. calls NextData, until it returns nil, for links named by DataReady, and
//     likewise NextDatagram for DatagramsReady;
//  2. looks again at what its application waits for (Readable, CanPublish,
//     Flushed, Members);
//  3. arranges a Tick at Deadline.
package engine

import (
	"math/rand/v2"
	"net/netip"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/refine"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/service/presence"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Engine is one member of one group.
type Engine struct {
	cfg   Config
	host  Host
	clock clock.Clock
	rand  *rand.Rand

	tree     *hmtp.Tree
	refiner  *refine.Refiner
	log      *flood.Log
	router   *datagram.Router
	presence *presence.Tracker

	links    []*link
	lastLink wire.Link
	joined   bool

	slowness  slowness
	fetch     *fetch
	censuses  []*census
	movers    []mover
	claims    []uint64 // the nonces of the latest
	departure departure
	solitude  solitude
	vouched   uint64    // the last of its own messages that a Flush has ended for
	entrance  *entrance // nil at a member
}

// New returns a member that has begun to join. It reports event.Joined when it has.
func New(cfg Config, host Host, now clock.Time) *Engine {
	e := &Engine{cfg: cfg, host: host, rand: rand.New(rand.NewPCG(cfg.Seed, uint64(cfg.Self.Node)))}
	e.clock = clock.Clock{Now: now, Next: clock.Never}
	e.log = flood.New(flood.Config{
		Self: e.origin(), RetainBytes: cfg.RetainBytes, RetainFor: cfg.RetainFor,
		StallTimeout: cfg.StallTimeout, Release: cfg.Release,
		Passive: cfg.Passive, History: cfg.History, Outside: cfg.Outside, Keys: cfg.Keys,
	}, host, &e.clock)
	e.router = datagram.New(datagram.Config{
		Self: e.origin(), MergeAbove: cfg.MergeAbove, LeakBudget: cfg.LeakBudget, Keys: cfg.Keys,
	}, routerHost{host, e}, &e.clock)
	e.presence = presence.New(wire.Member{Origin: e.origin(), Name: cfg.Name}, presenceHost{host, e}, &e.clock)
	e.tree = hmtp.New(hmtp.Config{
		Self: cfg.Self, MaxNeighbors: cfg.MaxNeighbors, Class: cfg.Class, KeepFirstParent: cfg.Policy == refine.Yoid,
	}, treeHost{host, e}, &e.clock, e.rand)
	e.refiner = refine.New(refine.Config{
		Self: cfg.Self.Node, Policy: cfg.Policy, Audience: cfg.Audience, Class: cfg.Class, Plan: cfg.Plan,
	}, e.tree, refineHost{host, e}, &e.clock, e.rand)
	if cfg.Outside {
		e.entrance = new(entrance)
		e.lookForEntry()
	} else {
		e.tree.Join()
	}
	return e
}

func (e *Engine) origin() wire.Origin { return wire.Origin{ID: e.cfg.ID, Node: e.cfg.Self.Node} }

// enter starts a step. It is false once the member has left.
func (e *Engine) enter(now clock.Time) bool {
	e.clock.Now = max(e.clock.Now, now)
	return e.departure.stage != gone
}

// settle ends a step, by passing on what one part's change means to the others.
func (e *Engine) settle() {
	_, attached := e.tree.Parent()
	placed := attached || e.tree.IsRoot() || e.entrance != nil && e.entrance.accepted
	e.log.SetOrphan(!placed)
	if !e.joined && placed && e.log.Begun() {
		e.joined = true
		e.host.Notify(event.Event{Kind: event.Joined})
	}
	e.tree.RetireLinks()
	e.refiner.Settle()
	e.settleSolitude()
	e.advanceDeparture()
}

// Deadline is when Tick is next due.
func (e *Engine) Deadline() clock.Time { return e.clock.Next }

// Tick runs the timers that are due.
func (e *Engine) Tick(now clock.Time) {
	due := e.clock.Next
	e.clock.Next = clock.Never
	if !e.enter(now) {
		return
	}
	e.slowness.note(e.clock.Now, e.clock.Now-due)
	e.checkLinks()
	e.tree.Tick()
	e.refiner.Tick()
	e.log.Tick(e.tree.IsRoot())
	e.router.Tick()
	e.presence.Tick()
	if e.solitude.tick(&e.clock) {
		e.tree.RefreshNow()
	}
	e.tickEntrance()
	e.tickFetch()
	e.tickCensuses()
	e.settle()
	e.tickDeparture()
}

// HandleFrame takes a frame from either stream of a link. A batch's payload
// becomes the engine's.
func (e *Engine) HandleFrame(now clock.Time, id wire.Link, f wire.Frame) {
	k := e.find(id)
	if !e.enter(now) || k == nil {
		return
	}
	e.heard(k)
	switch f := f.(type) {
	case *wire.Batch:
		e.noteTraffic(k)
		k.dataIn += onWire(f.Payload)
		e.refiner.Passed(k.id, f.Origin.Node, f.Index)
		e.router.Directory().Heard(f.Origin)
		if e.passToLog(k, f) {
			return // the hot path: a batch changes nothing but the log
		}
	case *wire.Marks, *wire.Gap, *wire.Ack, *wire.Lag:
		e.passToLog(k, f)
	case *wire.Sync:
		if e.passToLog(k, f) && k.purpose == forFetch {
			e.finishDonor(k)
		}
	case *wire.Interest:
		if !e.router.HandleInterest(id, f) {
			e.giveUp(k)
		}
	case *wire.Presence:
		e.receivePresence(k, f)
	case *wire.Short:
		e.receiveShort(k, f)
	case *wire.Claim:
		e.receiveClaim(k, f)
	case *wire.Detach:
		e.noteMover(k)
		e.routeControl(k, f)
	case *wire.Census:
		e.receiveCensus(k, f)
	case *wire.CensusReply:
		e.receiveCensusReply(k, f)
	default:
		e.routeControl(k, f)
	}
	e.settle()
}

func (e *Engine) passToLog(k *link, f wire.Frame) bool {
	ok := e.log.Handle(k.id, f)
	if !ok {
		e.giveUp(k)
	}
	return ok
}

// routeControl gives a frame to the part that the link is for.
func (e *Engine) routeControl(k *link, f wire.Frame) {
	attach, _ := f.(*wire.Attach)
	_, refused := f.(*wire.Refuse)
	switch {
	case k.purpose == forFetch && refused:
		e.giveUp(k)
	case k.purpose == forEntry:
		e.entryAnswered(k, f)
	case k.purpose != forTree:
	case attach != nil && attach.Want == wire.Inject:
		e.intake(k, attach)
	case attach != nil && attach.Want == wire.Fetch:
		e.supply(k, attach)
	default:
		e.tree.HandleFrame(k.id, f)
		e.refiner.HandleFrame(k.id, f)
	}
}

// HandlePacket takes a frame that came outside any link.
func (e *Engine) HandlePacket(now clock.Time, from netip.AddrPort, f wire.Frame) {
	if e.enter(now) && !e.refiner.Ignores(f) {
		e.tree.HandlePacket(from, f)
		e.settle()
	}
}

// Registered takes the rendezvous's answer to req, or nil if there was none.
func (e *Engine) Registered(now clock.Time, req *wire.Register, roster *wire.Roster) {
	if !e.enter(now) {
		return
	}
	if e.entrance != nil && req.Op == wire.Look {
		e.searchEntry(roster)
	} else {
		e.solitude.noteRoster(&e.clock, req.Op, roster, e.timeout(0))
		e.tree.Registered(req, roster)
	}
	e.settle()
}

// Status returns a snapshot.
func (e *Engine) Status() Status {
	s := Status{Joined: e.joined, Root: e.tree.IsRoot(), Links: len(e.links)}
	s.LogBytes, s.Senders = e.log.Size()
	for _, hop := range e.tree.Rootpath() {
		s.Rootpath = append(s.Rootpath, hop.Contact.Node)
	}
	for n := range e.tree.Neighbors() {
		switch {
		case n.Parent:
			s.Parent, s.Foster = n.Contact.Node, n.Foster
		case n.Foster:
			s.Fosters = append(s.Fosters, n.Contact.Node)
		default:
			s.Children = append(s.Children, n.Contact.Node)
		}
	}
	return s
}
