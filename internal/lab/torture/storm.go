package torture

import (
	"time"

	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// storm strikes with the plan's faults, and sees to it that each of them ends.
type storm struct {
	actor
	cast     *cast
	workload *workload

	undo           []func() // of each lasting fault; a second call does nothing
	rendezvousDown bool
}

func (s *storm) schedule() {
	at := s.plan.stormFrom
	for range s.plan.faultCount {
		// Faults that strike during each other's repair find the most.
		if at += s.span(time.Millisecond, time.Second); at >= s.plan.stormTo || s.oneIn(2) {
			at = s.plan.stormFrom + s.upTo(s.plan.stormTo-s.plan.stormFrom)
		}
		s.sim.At(at, func() {
			if victim := s.victim(); victim != nil {
				s.counts.Faults++
				s.plan.faults[s.below(len(s.plan.faults))].inject(s, victim)
			}
		})
	}
}

// victim prefers the members whose loss hurts.
func (s *storm) victim() *member {
	var m *member
	switch s.below(5) {
	case 0:
		m = s.pick(func(m *member) bool { return m.root })
	case 1:
		m = s.pick(func(m *member) bool { return m.stream != nil })
	case 2:
		if child := s.pick(anyone); child != nil && child.uplink != nil && child.uplink.parent.staying() {
			m = child.uplink.parent
		}
	}
	if m == nil {
		m = s.pick(anyone)
	}
	return m
}

// lasting undoes a fault after a while, or when everything heals.
func (s *storm) lasting(undo func()) {
	done := false
	once := func() {
		if !done {
			done = true
			undo()
		}
	}
	s.undo = append(s.undo, once)
	s.sim.After(s.span(s.plan.briefest, 30*time.Second), once)
}

// impairing is lasting for a fault that can keep living members apart.
func (s *storm) impairing(undo func()) {
	s.weather.active++
	s.weather.doubt()
	s.lasting(func() {
		s.weather.active--
		undo()
	})
}

// hiding is impairing for a fault that also keeps members from the rendezvous.
func (s *storm) hiding(undo func()) {
	w := &s.weather
	w.hiding++
	w.hiddenUntil = clock.Never
	s.impairing(func() {
		if w.hiding--; w.hiding == 0 {
			w.hiddenUntil = s.sim.Now() + registry.Youth // by when they have called it again
		}
		undo()
	})
}

func (s *storm) heal() {
	s.note("all faults end")
	s.healed = true
	for _, undo := range s.undo {
		undo()
	}
}

// toMany strikes a share of the members at about the same moment.
func (s *storm) toMany(strike func(*member)) {
	share, spread := s.between(2, 6), s.span(time.Millisecond, 300*time.Millisecond)-time.Millisecond
	for _, m := range s.everyone {
		if m.staying() && s.oneIn(share) {
			s.sim.After(s.upTo(spread), func() {
				if m.staying() && !s.healed {
					strike(m)
				}
			})
		}
	}
}
