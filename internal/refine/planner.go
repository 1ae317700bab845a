package refine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// This file is the source's side of a planned tree. The root role comes to it,
// and then it surveys the group and orders moves, over and over.

const (
	planInterval = time.Minute
	// surveyTime lets reports climb a deep tree, at one link a beat.
	surveyTime = 15 * time.Second
	// planLifetime is how long after its survey a plan is still carried out.
	planLifetime = 2 * planInterval
	// Every fullSurvey-th survey makes up for reports that were lost in a repair.
	fullSurvey = 10
	maxPlanned = 20000 // members; further ones stay where they joined
)

type planner struct {
	surveyAt, planAt clock.Time
	surveys          int
	reports          []wire.Reported
	distances        map[wire.Node][]wire.Distance // from earlier reports

	// The host has one Planning at a time, and no survey begins meanwhile.
	busy    bool
	awaited *Planning // nil if this member has lost the root role since
	staleAt clock.Time
}

// plans reports whether this member is at work as the planner.
func (r *Refiner) plans() bool { return r.cfg.Plan && r.tree.IsRoot() }

func (r *Refiner) tickPlanner() {
	p := &r.planner
	if !r.plans() {
		*p = planner{busy: p.busy}
		return
	}
	if r.clock.Due(&p.planAt) {
		p.awaited = &Planning{reports: p.reports, distances: p.distances}
		p.staleAt = r.clock.Now + planLifetime
		p.busy, p.surveyAt, p.reports, p.distances = true, 0, nil, nil
		r.host.Plan(p.awaited)
	}
	if p.busy {
		return
	}
	if p.surveyAt == 0 {
		p.surveyAt = r.clock.After(surveyTime)
	}
	if r.clock.Due(&p.surveyAt) {
		p.surveyAt = r.clock.After(planInterval)
		if sums := r.sums(); sums.Far && !sums.Saturated {
			p.planAt, p.reports = r.clock.After(surveyTime), []wire.Reported{r.report(false)}
			r.passDown(&wire.Survey{Full: p.surveys%fullSurvey == 0})
			p.surveys++
		}
	}
}

// Planned takes back a Planning that has run, and orders its moves unless they
// have been overtaken. Each member checks its own order against the tree.
func (r *Refiner) Planned(done *Planning) {
	r.Settle()
	p := &r.planner
	awaited := p.awaited == done
	if p.busy, p.awaited = false, nil; !awaited || !r.plans() {
		return
	}
	p.distances, p.surveyAt = done.distances, r.clock.After(planInterval-surveyTime)
	if r.clock.Now > p.staleAt || r.sums().Saturated {
		return
	}
	for orders := range slices.Chunk(done.orders, wire.MaxOrders) {
		r.passDown(&wire.Plan{Orders: orders})
	}
}

func (p *planner) collect(members []wire.Reported) {
	if p.planAt != 0 && len(p.reports)+len(members) <= maxPlanned {
		p.reports = append(p.reports, members...)
	}
}
