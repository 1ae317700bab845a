// Package clock is the pure core's notion of time: a reading that the host
// sets, and the earliest moment at which anything wants to look again.
//
// A timer is a plain Time in a struct, zero when unset. Whoever owns one asks
// Due about it on every tick, which also keeps it armed.
package clock

import (
	"math"
	"time"
)

// Time is the time since an arbitrary start. It never runs backward.
type Time = time.Duration

// Never is the deadline when nothing is waiting.
const Never Time = math.MaxInt64

// Clock is shared by the parts of one member.
type Clock struct {
	Now  Time
	Next Time
}

// After arms a timer and returns it.
func (c *Clock) After(d time.Duration) Time {
	at := c.Now + max(d, 1)
	c.Next = min(c.Next, at)
	return at
}

// Due reports whether the timer has expired, and if so unsets it.
func (c *Clock) Due(timer *Time) bool {
	switch {
	case *timer == 0:
		return false
	case *timer > c.Now:
		c.Next = min(c.Next, *timer)
		return false
	}
	*timer = 0
	return true
}
