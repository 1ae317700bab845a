package clock

import "time"

// Timer is a moment at which its owner wants a tick. The zero value is stopped.
// Asking a timer changes nothing: one that is due stays so until it is stopped or set.
type Timer struct{ at Time }

// Set makes the timer due d after now. That is never now itself, so that a tick
// which sets a timer cannot spin.
func (t *Timer) Set(now Time, d time.Duration) { t.at = now + max(d, 1) }

// Hasten is Set, unless the timer is due sooner anyway.
func (t *Timer) Hasten(now Time, d time.Duration) { t.at = min(t.Deadline(), now+max(d, 1)) }

// Stop makes the timer never due.
func (t *Timer) Stop() { t.at = 0 }

// Running reports whether the timer is set, due or not.
func (t Timer) Running() bool { return t.at != 0 }

// Due reports whether the timer has run out.
func (t Timer) Due(now Time) bool { return t.at != 0 && t.at <= now }

// Deadline is when the timer is due, or Never.
func (t Timer) Deadline() Time {
	if t.at == 0 {
		return Never
	}
	return t.at
}

// Earliest is the least Deadline.
func Earliest(timers ...Timer) Time {
	at := Never
	for _, t := range timers {
		at = min(at, t.Deadline())
	}
	return at
}
