package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses, tried in the simulator's tests of an overloaded machine and of false alarms.
const (
	maxSlowness      = time.Second
	slownessHalfLife = 2 * time.Second
	loneFalseAlarm   = 30 * time.Millisecond
	// slowSteps is how often a question and its answer may each wait for a slow member, at both ends.
	slowSteps = 4
)

// slowness is how late this member's own timers have run of late. A member on
// a loaded machine must distrust itself first, or it starts a cascade of repairs.
type slowness struct {
	worst       time.Duration
	at          clock.Time
	seriesUntil clock.Time // a false alarm before this is no lone one
}

func (s *slowness) current(now clock.Time) time.Duration {
	return s.worst >> ((now - s.at) / slownessHalfLife)
}

func (s *slowness) note(now clock.Time, late time.Duration) {
	if capped := min(late, maxSlowness); capped > s.current(now) {
		s.worst, s.at = capped, now
	}
}

// noteFalseAlarm makes the next alarm wait twice this silence. A lone one adds
// little, since it may have been a short outage that a real failure follows.
func (s *slowness) noteFalseAlarm(now clock.Time, silence time.Duration) {
	late := 2 * silence / slowSteps
	if now >= s.seriesUntil {
		late = min(late, loneFalseAlarm)
	}
	s.note(now, late)
	s.seriesUntil = now + slownessHalfLife
}

func (s *slowness) allowance(now clock.Time) time.Duration { return slowSteps * s.current(now) }
