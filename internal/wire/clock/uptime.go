package clock

import "time"

// minSleep is the least jump of the wall clock that is looked into.
const minSleep = 100 * time.Millisecond

// Sleeper is a machine that knows how long it has been suspended.
type Sleeper interface {
	Slept() time.Duration
}

// Uptime makes an engine's clock. It counts the time that the machine slept, in
// which the monotonic clock stands still: a member that wakes must know that its
// messages and marks have aged. The wall clock adds nothing to it, since people
// and daemons set that one; its jumps only say when to ask the machine.
type Uptime struct {
	skew, slept time.Duration
}

// Read takes the two clocks, each counted from the same start as the machine's sleep.
// A step forward that sleep does not explain is doubtful: a virtual machine may have
// been stopped without knowing.
func (u *Uptime) Read(monotonic, wall time.Duration, machine Sleeper) (now Time, doubtful bool) {
	if skew := wall - monotonic; (skew - u.skew).Abs() > minSleep {
		slept := max(u.slept, machine.Slept())
		doubtful = skew-u.skew > slept-u.slept+minSleep
		u.skew, u.slept = skew, slept
	}
	return monotonic + u.slept, doubtful
}
