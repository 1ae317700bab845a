// Package planned is a tree that its source lays out, after Lcast (Coras, "Inter-Domain
// Multicast: Edge Based Trees"). The [Planner] at the source surveys the group and orders
// moves, over and over. The [Follower] at each member reports, and moves when told to.
package planned

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
const (
	planInterval = time.Minute
	// surveyTime lets reports climb a deep tree, at one link a second.
	surveyTime = 15 * time.Second
	// planLifetime is how long after its survey a plan is still carried out.
	planLifetime = 2 * planInterval
	// Every fullSurvey-th survey makes up for reports that were lost in a repair.
	fullSurvey = 10
	maxPlanned = 20000 // members; further ones stay where they joined
)

// Planner is the source's side. It works only while it is the root, has one Planning
// out at a time, and begins no survey meanwhile.
type Planner struct {
	surveyAt  clock.Timer
	planAt    clock.Timer // runs during a survey
	surveys   int
	reports   []wire.Reported               // of this survey, the planner's own first
	distances map[wire.Node][]wire.Distance // from earlier reports

	busy bool // a Planning is out
	// staleAt ends the life of its plan. It is zero if this member has lost the root role since.
	staleAt clock.Time
}

// Deadline is when Tick is next due. It must also be called now and then at a new root.
func (p *Planner) Deadline() clock.Time { return clock.Earliest(p.surveyAt, p.planAt) }

// Tick takes the sums of the member's subtree, and its own report.
func (p *Planner) Tick(s *service.Step, sums wire.Sums, own wire.Reported) {
	switch {
	case !s.Tree.IsRoot():
		*p = Planner{busy: p.busy}
	case p.planAt.Due(s.Now):
		job := &Planning{reports: p.reports, distances: p.distances}
		*p = Planner{surveys: p.surveys, busy: true, staleAt: s.Now + planLifetime}
		s.Tell(service.Compute{Job: job})
	case p.busy:
	case !p.surveyAt.Running():
		p.surveyAt.Set(s.Now, surveyTime)
	case p.surveyAt.Due(s.Now):
		p.surveyAt.Set(s.Now, planInterval)
		if sums.Far && !sums.Saturated { // a LAN needs no plan, and full links have no room for one
			p.survey(s, own)
		}
	}
}

func (p *Planner) survey(s *service.Step, own wire.Reported) {
	p.planAt.Set(s.Now, surveyTime)
	p.reports = []wire.Reported{own}
	passDown(s, &wire.Survey{Full: p.surveys%fullSurvey == 0})
	p.surveys++
}

// Collect takes reports. Those that come outside a survey are dropped.
func (p *Planner) Collect(members []wire.Reported) {
	if p.planAt.Running() && len(p.reports)+len(members) <= maxPlanned {
		p.reports = append(p.reports, members...)
	}
}

// Computed takes back a Planning that has run, and orders its moves unless they
// have been overtaken. Each member checks its own order against the tree.
func (p *Planner) Computed(s *service.Step, done *Planning, sums wire.Sums) {
	p.busy = false
	if !s.Tree.IsRoot() {
		return
	}
	p.distances = done.distances
	p.surveyAt.Set(s.Now, planInterval-surveyTime)
	if s.Now > p.staleAt || sums.Saturated {
		return
	}
	for orders := range slices.Chunk(done.orders, wire.MaxOrders) {
		passDown(s, &wire.Plan{Orders: orders})
	}
}

func passDown(s *service.Step, f wire.Frame) {
	for _, n := range s.Tree.Neighbors() {
		if !n.Parent {
			s.Send(n.Link, f)
		}
	}
}
