package sim

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// machineClocks are those of a member's machine, read as the driver reads them.
type machineClocks struct {
	uptime  clock.Uptime
	stepped time.Duration // the wall clock, from true time
	stood   time.Duration // the monotonic clock
	slept   time.Duration // the part of stood that the machine knows of

	suspended, knows bool
	suspendedAt      time.Duration
}

func (c *machineClocks) Slept() time.Duration { return c.slept }

func (c *machineClocks) wake(now time.Duration) {
	if !c.suspended {
		return
	}
	c.suspended = false
	if c.stood += now - c.suspendedAt; c.knows {
		c.slept += now - c.suspendedAt
	}
}

// now is the time that the member's engine sees.
func (m *Member) now() clock.Time {
	c, now := &m.clocks, m.sim.now
	if c.suspended {
		now = c.suspendedAt
	}
	now, doubtful := c.uptime.Read(now-c.stood, now+c.stepped, c)
	if doubtful && m.Alive() {
		m.services.Messages.DistrustClock()
	}
	return now
}

// StepClock sets the wall clock of the member's machine forward or back.
func (m *Member) StepClock(by time.Duration) { m.clocks.stepped += by }

// Suspend is a Pause in which the monotonic clock stands still. A laptop knows
// afterwards how long that was, and a virtual machine may not.
func (m *Member) Suspend(knows bool) {
	if m.Alive() && !m.paused {
		m.paused, m.clocks.suspended, m.clocks.knows, m.clocks.suspendedAt = true, true, knows, m.sim.now
	}
}
