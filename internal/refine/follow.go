package refine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// This file is a member's side of a planned tree. Its rounds only measure, and
// it moves when told to. Repair and shedding go on as ever.

const (
	// A member measures its distance to firstMeasures others, and to
	// moreMeasures after each plan, whose tree shows where to look next.
	firstMeasures = 12
	moreMeasures  = 8
	maxMeasures   = 36

	// Each level of the new tree moves a stage after the one above.
	stage      = 1500 * time.Millisecond
	orderTries = 8
)

type follower struct {
	measures int // made so far
	surveys  int
	reported int // measures at the last report

	upward    []wire.Reported // to be passed on at the next beat
	holdUntil clock.Time      // at a child of the source, which fills its frames

	order  wire.Order
	tries  int
	moveAt clock.Time
}

// planned reports whether the root plans this member's tree.
func (r *Refiner) planned() bool {
	return r.plans() || r.standing.above != nil && r.standing.above.Planned
}

// follows reports whether this member leaves its place to the planner.
func (r *Refiner) follows() bool { return r.planned() && !r.fleeing() }

// mayMeasure spends the budget of a planned tree.
func (f *follower) mayMeasure() bool {
	if f.measures >= min(firstMeasures+moreMeasures*f.surveys, maxMeasures) {
		return false
	}
	f.measures++
	return true
}

func (r *Refiner) passDown(f wire.Frame) {
	for _, n := range r.neighbors {
		if !n.Parent {
			r.host.Send(n.Link, f)
		}
	}
}

func (r *Refiner) report(distances bool) wire.Reported {
	path := r.tree.Rootpath()
	m := wire.Reported{Contact: path[len(path)-1].Contact, Audience: r.cfg.Audience}
	slots := r.tree.Spare()
	if r.thin() {
		slots = 0
	}
	for _, n := range r.neighbors {
		if n.Parent {
			m.Parent = wire.Distance{To: n.Contact.Node, Delay: r.standing.delay}
		} else if !n.Foster {
			slots++
		}
	}
	m.Slots = uint16(max(slots, 0))
	for _, e := range r.book {
		if distances && e.rtt > 0 && !r.avoids(e.contact.Node) && len(m.Distances) < wire.MaxDistances {
			m.Distances = append(m.Distances, wire.Distance{To: e.contact.Node, Delay: e.delay()})
		}
	}
	return m
}

func (r *Refiner) receiveSurvey(f *wire.Survey) {
	r.passDown(f)
	w := &r.follower
	if len(r.tree.Rootpath()) == 2 {
		w.holdUntil = r.clock.Now + surveyTime - 3*beat
	}
	w.upward = append(w.upward, r.report(f.Full || w.surveys == 0 || w.reported != w.measures))
	if w.surveys, w.reported = w.surveys+1, w.measures; w.measures < maxMeasures {
		r.wake()
		r.pace.roundAt = r.clock.After(r.jitter(planInterval * 2 / 3)) // once the moves are made
	}
}

func (r *Refiner) receiveReport(f *wire.Report) {
	if r.plans() {
		r.planner.collect(f.Members)
	} else if r.follower.upward = append(r.follower.upward, f.Members...); len(r.follower.upward) >= wire.MaxReported {
		r.passReports()
	}
}

func (r *Refiner) passReports() {
	w := &r.follower
	n := len(w.upward)
	if r.clock.Now < w.holdUntil {
		n -= n % wire.MaxReported
	}
	for members := range slices.Chunk(w.upward[:n], wire.MaxReported) {
		if r.parent != nil {
			r.host.Send(r.parent.Link, &wire.Report{Members: members})
		}
	}
	w.upward = append([]wire.Reported(nil), w.upward[n:]...)
}

func (r *Refiner) receivePlan(f *wire.Plan) {
	r.passDown(f)
	if at := slices.IndexFunc(f.Orders, func(o wire.Order) bool { return o.Member == r.cfg.Self }); at >= 0 {
		w := &r.follower
		w.order, w.tries, w.moveAt = f.Orders[at], orderTries, r.clock.After(stage*time.Duration(f.Orders[at].Depth))
	}
}

// obey moves as a foster child if need be, since the slot's holder may move later.
func (r *Refiner) obey() {
	w := &r.follower
	to := w.order.Parent
	if w.tries == 0 || !r.planned() || r.avoids(to.Node) || r.parent != nil && r.parent.Contact.Node == to.Node {
		return
	}
	w.tries, w.moveAt = w.tries-1, r.clock.After(stage)
	r.tree.Probe(to, func(a *hmtp.Answer) {
		if a == nil || a.Info.Root == nil || a.Info.Class < r.cfg.Class && a.Info.Root.Node != to.Node {
			return
		}
		if !a.Info.BelowAsker && !a.Info.Crowded && r.parent != nil && r.parent.Contact.Node != to.Node {
			r.tree.Lodge(a, event.Refine)
		}
	})
}
