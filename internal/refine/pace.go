package refine

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// A member is eager for a while after something has changed for it: it looks
// often, and moves for a small gain. Then it is settled: it looks seldom, and
// moves only for a large one. Moves wake nobody, so the tree comes to rest.

const (
	eagerFor        = 90 * time.Second
	eagerInterval   = 4 * time.Second
	settledInterval = time.Minute
)

type pace struct {
	roundAt    clock.Time
	eagerUntil clock.Time
	group      wire.Step // the top of the rootpath at the last waking
}

func (r *Refiner) eager() bool { return r.clock.Now < r.pace.eagerUntil }

// misplaced reports whether the member must change parent, whatever the delay.
func (r *Refiner) misplaced() bool { return r.fleeing() || r.outranksParent() }

func (r *Refiner) interval() time.Duration {
	switch {
	case r.cfg.Policy.Traits().Interval != 0:
		return r.cfg.Policy.Traits().Interval
	case r.eager():
		return eagerInterval
	}
	return settledInterval
}

func (r *Refiner) wake() {
	p := &r.pace
	p.eagerUntil = r.clock.Now + eagerFor
	if p.roundAt == 0 || p.roundAt > r.clock.Now+r.interval()*5/4 {
		p.roundAt = r.clock.After(r.jitter(r.interval()))
	}
}

// watchGroup wakes the member when the group's size or traffic has changed
// much, or the root has, which follows the traffic.
func (r *Refiner) watchGroup() {
	path := r.standing.toldDown.Path
	if len(path) == 0 || r.steadyFor() < restAfterMove+holdDown*time.Duration(len(path)) { // its correction may be on the way
		return
	}
	was, now := r.pace.group, path[0]
	grown := now.Rate/4 > was.Rate
	switch {
	case r.pace.eagerUntil-r.clock.Now > eagerFor*2/3: // the change that woke it is still unfolding
		r.pace.group = now
	case differ(was.Members, now.Members, was.Members, 8) || grown || was.Node != now.Node && !r.eager():
		r.pace.group = now
		r.wake()
	case was.Node != now.Node: // the role follows the moves of this same spell
		r.pace.group.Node, r.pace.eagerUntil = now.Node, max(r.pace.eagerUntil, r.clock.Now+eagerFor/3)
	}
	r.pace.group.Rate = min(r.pace.group.Rate, now.Rate)
}
