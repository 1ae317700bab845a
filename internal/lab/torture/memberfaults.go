package torture

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// These faults strike members and their programs.

func lateJoin(s *storm, _ *member) {
	for range s.scale(1, 6) {
		if host, free := s.cast.spareHost(); free {
			s.cast.start(host)
		}
	}
}

// crashLoop runs a program that fails soon after each start, with or without closing its peer.
func crashLoop(s *storm, _ *member) {
	host, over := s.cast.spareHost()
	over = !over
	life, closes := s.span(100*time.Millisecond, 2*time.Second), s.oneIn(2)
	var again func()
	again = func() {
		if over || s.sim.Member(host) != nil {
			return
		}
		m := s.cast.start(host)
		s.sim.After(life, func() {
			if !m.staying() || s.healed {
				return
			}
			if closes {
				m.Close()
			}
			s.cast.crash(m)
			again()
		})
	}
	again()
	s.lasting(func() { over = true })
}

func restart(s *storm, m *member) {
	s.cast.crash(m)
	s.lasting(func() {
		if s.sim.Member(m.Host) == nil {
			s.cast.start(m.Host)
		}
	})
}

// changeGuard has newcomers arrive just as a member dies, so that its orphans
// land on members that never had what they missed.
func changeGuard(s *storm, m *member) {
	s.cast.crash(m)
	for range 3 {
		if speaker := s.workload.speaker(); speaker != nil {
			s.workload.chat(speaker)
		}
		lateJoin(s, nil)
	}
}

// crossMoves sends members below each other at the same moment, which makes a
// loop unless one of them hears of the other's move in time.
func crossMoves(s *storm, m *member) {
	ring := []*member{m}
	for range s.between(1, 4) {
		if next := s.pick(func(o *member) bool { return !slices.Contains(ring, o) }); next != nil {
			ring = append(ring, next)
		}
	}
	for i, mover := range ring {
		next := ring[(i+1)%len(ring)]
		to := s.pick(func(o *member) bool { return o == next || o.uplink != nil && o.uplink.parent == next })
		s.note("%v is told to move below %v", mover, to)
		mover.Redirect(to.Member)
	}
}

func stepClock(s *storm, m *member) {
	by := s.span(time.Second, 24*time.Hour)
	if s.oneIn(4) {
		by = -by
	}
	s.note("the wall clock of %v is set by %v", m, by)
	m.StepClock(by)
}

func slowReader(s *storm, m *member) { lag(s, m, s.span(time.Millisecond, 200*time.Millisecond)) }

// stopReader also gives a sender more to send than its first window takes.
func stopReader(s *storm, m *member) {
	lag(s, m, clock.Never)
	if sender := s.workload.speaker(); sender != nil && s.oneIn(2) {
		s.workload.saturate(sender, new(128<<10))
	}
}

func lag(s *storm, m *member, pace time.Duration) {
	if pace == clock.Never {
		s.note("%v stops reading", m)
		m.reader.stopped = true
	} else {
		s.note("%v reads once in %v", m, pace)
		s.weather.slowReaders++
	}
	m.reader.lagging, m.reader.lagged = true, true
	m.ReadEvery(pace)
	s.lasting(func() {
		s.note("%v reads at full speed", m)
		m.ReadEvery(0)
		if m.reader.lagging = false; pace != clock.Never {
			s.weather.slowReaders--
		}
	})
}

func pause(s *storm, m *member) {
	if s.oneIn(2) {
		s.note("%v is paused", m)
		m.Pause()
	} else {
		knows := s.oneIn(2)
		s.note("%v is suspended (and will know for how long: %t)", m, knows)
		m.Suspend(knows)
	}
	s.hiding(func() {
		s.note("%v resumes", m)
		m.Resume()
	})
}

// overload makes members run in fits, as on a machine with too much to do.
func overload(s *storm, _ *member) {
	longest, over := s.span(20*time.Millisecond, time.Second), false
	s.note("members are held up for up to %v at a time", longest)
	var stutter func()
	stutter = func() {
		if m := s.pick(func(m *member) bool { return !m.Paused() }); m != nil && !over {
			m.Pause()
			s.sim.After(s.upTo(longest), m.Resume)
			s.sim.After(s.upTo(longest), stutter)
		}
	}
	for range min(s.plan.members/4+1, 8) {
		stutter()
	}
	s.hiding(func() { over = true })
}
