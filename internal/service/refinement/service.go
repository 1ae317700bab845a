// Package refinement improves one member's place in the tree. It measures, asks
// package refine where to move, tries the move and has the tree carry it out. It also
// moves the root role, and sheds the children that the member cannot carry.
// docs/trees.md explains the rules.
//
// The parts know nothing of each other. [Service] hands each what it needs:
//
//	measuring  neighbors, flow, meter, position, steadiness
//	telling    announcer, sampler
//	moving     pace, search (with candidates, round and trial), promotion, rootRole
//	loss       shedder, flight, uplink
//	planning   package planned
package refinement

import (
	"errors"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/refinement/planned"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// Config describes a member.
type Config struct {
	// Policy is refine.Cost if it is nil.
	Policy refine.Policy
	// Audience is how many listeners the member counts for. Zero means one.
	Audience uint32
	// Plan makes the member, a group's only sender, plan the whole tree.
	Plan   bool
	Class  wire.Class
	Queues Queues
}

// Glanced is the news that an optional probe has come, so somebody looks for a parent.
type Glanced struct{ service.IsNews }

// Service is one member's part in improving the tree.
type Service struct {
	service.Idle
	cfg   Config
	pulse pulse

	neighbors neighbors
	meter     meter
	position  position
	sampler   sampler

	pace      pace
	search    search
	promotion promotion
	rootRole  rootRole

	loss   lossControl
	uplink uplink

	planner  planned.Planner
	follower planned.Follower
}

// New returns the service of a member that is not yet in a tree.
func New(cfg Config) *Service {
	cfg.Audience = max(cfg.Audience, 1)
	if cfg.Policy == nil {
		cfg.Policy = refine.Cost
	}
	return &Service{cfg: cfg, pace: pace{fixed: cfg.Policy.Traits().Interval}}
}

// Place describes this member to one that probes it. It is nil while the news of a
// move is still on its way, and for a member too deep to describe.
func (r *Service) Place(s *service.Step) *wire.Place {
	place := r.position.place(s, &r.neighbors)
	if !describes(place.Path, s.Tree.Rootpath()) {
		return nil
	}
	place.Thin = r.thin(s)
	return &place
}

// Strained reports whether this member's link has no room for the answer to an optional
// probe. A sender is everybody's most promising parent, and a thin link would drown.
func (r *Service) Strained(s *service.Step) bool { return r.neighbors.strained(s) }

// LinkChanged implements service.Service.
func (r *Service) LinkChanged(_ *service.Step, k *service.Link, c service.Change) {
	if c.Ended() || c == service.Placed {
		r.sampler.forget(k)
	}
}

// Frame implements service.Service.
func (r *Service) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Batch:
		batch := wire.Sample{Sender: f.Origin.Node, Index: f.Index}
		if p := r.neighbors.parent; p != nil && p.Link == k {
			r.search.cameByTree(s.Now, batch)
		}
		r.sampler.passed(s, batch)
	case *wire.Trial:
		r.sampler.serve(s.Now, k, f.Every)
	case *wire.Sample:
		r.search.cameByTrial(s.Now, k, *f)
	case *wire.Sums, *wire.Place, *wire.Lossprint, *wire.Survey, *wire.Plan, *wire.Report:
		r.followTree(s)
		r.fromNeighbor(s, r.neighbors.find(k), f)
	}
}

// fromNeighbor ignores a frame that goes the wrong way: its link may just have turned around.
func (r *Service) fromNeighbor(s *service.Step, n *neighbor, f wire.Frame) {
	if n == nil {
		return
	}
	switch f := f.(type) {
	case *wire.Lossprint:
		n.flow.report, n.flow.reportUntil = *f, s.Now+lossprintLife
	case *wire.Sums:
		if !n.Parent {
			n.sums, n.summed = *f, true
			r.announce(s)
		}
	case *wire.Place:
		if n.Parent {
			r.position.above = f
			r.announce(s)
		}
	case *wire.Survey:
		if n.Parent {
			r.surveyed(s, f)
		}
	case *wire.Plan:
		if n.Parent {
			r.follower.Ordered(s, f)
		}
	case *wire.Report:
		if !n.Parent && r.plans(s) {
			r.planner.Collect(f.Members)
		} else if !n.Parent {
			r.follower.Relay(s, f.Members)
		}
	}
}

// Hear implements service.Service.
func (r *Service) Hear(s *service.Step, n service.News) {
	switch n := n.(type) {
	case *service.Sent:
		if n.Batch != 0 {
			r.sampler.passed(s, wire.Sample{Sender: s.Self.Node, Index: n.Batch})
		}
		was := r.meter.saturated
		r.meter.count(s.Now, n.Bytes, n.Full)
		if r.meter.saturated != was {
			r.announce(s)
		}
	case service.Happened:
		r.happened(s, n.Event)
	case service.Probed:
		r.probed(s, n)
	case service.Computed:
		if job, ours := n.Job.(*planned.Planning); ours {
			r.planner.Computed(s, job, r.position.sums(&r.neighbors))
		}
	case Glanced:
		r.uplink.wanted = true
	}
}

func (r *Service) happened(s *service.Step, e event.Event) {
	chosen := e.Cause == event.Refine || e.Cause == event.Redirect || e.Cause == event.Handover
	switch {
	case e.Kind == event.BecameRoot:
		r.rootRole.took(s.Now, e.Cause)
	case e.Kind == event.Attached && !chosen:
		r.pace.wake(s)
	}
}

func (r *Service) probed(s *service.Step, p service.Probed) {
	switch {
	case r.search.awaits(p.Token):
		r.followTree(s)
		took := r.search.answered(s, r.view(s), p)
		r.pace.restAfter(s.Now, took)
	case p.Token == r.promotion.probe:
		r.promotion.answered(s, r.snapshot(s), p.Answer)
	case p.Token == r.uplink.test.probe:
		r.uplink.answered(s, p.Answer)
	case r.follower.Awaits(p.Token):
		r.follower.Answered(s, p.Answer, r.cfg.Class)
	}
}

// Settle implements service.Service.
func (r *Service) Settle(s *service.Step) {
	r.pulse.start(s.Now)
	r.search.settle(s, r.loss.flight.fleeing(r.neighbors.parent))
	r.followTree(s)
}

// followTree takes note of any change in the member's neighbours.
func (r *Service) followTree(s *service.Step) {
	if r.neighbors.match(s.Tree.Neighbors()) {
		return
	}
	parent := r.neighbors.parent
	r.neighbors.follow(s, r.cfg.Queues)
	if r.neighbors.parent != parent {
		r.position.moved(s, &r.neighbors)
		r.loss.flight.lossyFor = 0
	}
	r.announce(s)
}

// Deadline implements service.Service.
func (r *Service) Deadline() clock.Time {
	own := clock.Earliest(r.pulse.timer, r.pace.timer, r.position.announcer.timer, r.uplink.regainAt)
	return min(own, r.search.deadline(), r.planner.Deadline(), r.follower.Deadline())
}

// Tick implements service.Service.
func (r *Service) Tick(s *service.Step) {
	r.followTree(s)
	if r.pulse.timer.Due(s.Now) {
		r.pulse.advance(s.Now)
		r.beat(s)
	}
	if r.uplink.regainAt.Due(s.Now) {
		r.uplink.regain(s, &r.neighbors, r.position.saturated(&r.neighbors))
	}
	if r.cfg.Plan {
		r.planner.Tick(s, r.position.sums(&r.neighbors), r.report(s))
	}
	r.follower.Tick(s, r.position.planned(s), r.loss.flight.avoided(s.Now))
	if r.position.announcer.timer.Due(s.Now) {
		r.position.announcer.timer.Stop()
		r.announce(s)
	}
	r.search.tick(s)
	if r.pace.timer.Due(s.Now) {
		r.pace.schedule(s)
		r.improve(s)
	}
}

// beat measures, and then acts on what it has found.
func (r *Service) beat(s *service.Step) {
	ns := &r.neighbors
	r.meter.beat(s)
	r.search.beat()
	r.position.measure(s, ns)
	r.rootRole.beat(ns, overloaded(s))
	r.announce(s)
	r.pace.watch(s, r.position.announcer.down.Path, r.position.steadiness.since(s.Now))
	r.rearrange(s)
	r.follower.PassReports(s)
	if r.cfg.Policy.Traits().IgnoresLoss {
		return
	}
	saturated := r.position.saturated(ns)
	ns.measure(s, r.cfg.Queues, r.pulse.lateness)
	found := r.loss.beat(s, ns, saturated)
	if found.shed {
		r.uplink.shed(s.Now)
	}
	if found.fleeing {
		r.pace.wake(s)
	}
	r.position.refresh(s, ns, r.pulse.count)
	r.uplink.beat(s, ns, saturated)
}

// rearrange makes the moves that need no search: of the root role, and by class.
func (r *Service) rearrange(s *service.Step) {
	switch {
	case r.plans(s): // the planner keeps the role
	case s.Tree.IsRoot():
		r.rootRole.offer(s, r.snapshot(s), r.cfg.Policy, r.position.saturated(&r.neighbors))
	case r.outranksParent(s) && !s.Tree.Busy() && r.search.trial == nil:
		asked := r.promotion.try(s, r.snapshot(s))
		if asked {
			r.pace.wake(s)
		}
	}
}

// improve is one try for a better parent.
func (r *Service) improve(s *service.Step) {
	if p := r.neighbors.parent; p == nil || p.Foster || s.Tree.Busy() || r.search.running() {
		return
	}
	r.search.begin(s, r.view(s), r.cfg.Policy)
	if r.search.running() {
		r.uplink.wanted = true // a takeover brings a child
	}
}

func (r *Service) surveyed(s *service.Step, f *wire.Survey) {
	own := r.report(s)
	own.Distances = r.search.candidates.distances(r.loss.flight.avoided(s.Now))
	r.follower.Surveyed(s, f, own, r.search.measured)
	if r.search.measured < planned.MaxMeasures {
		r.pace.wakeIn(s, planned.MovesMade)
	}
}

// announce brings this member's own part of the sums up to date, and passes on what has changed.
func (r *Service) announce(s *service.Step) {
	class := r.cfg.Class
	if overloaded(s) && r.outranksParent(s) { // it could not bear the root role
		class = parentClass(s)
	}
	r.position.own = wire.Sums{
		Members: r.cfg.Audience, Rate: r.meter.rate, Saturated: r.meter.saturated,
		Sturdy: r.rootRole.sturdy(), Planner: r.cfg.Plan, Class: class,
	}
	r.position.announce(s, &r.neighbors)
}

// Check implements service.Service.
func (r *Service) Check(s *service.Step) error {
	if s.Stage != service.Gone && !r.neighbors.match(s.Tree.Neighbors()) {
		return errors.New("refinement's neighbours are not the tree's")
	}
	return errors.Join(r.search.check(), r.sampler.check())
}
