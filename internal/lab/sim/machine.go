package sim

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// machine is what a member runs on: it may be paused, and its clocks may jump or
// stand still. The zero value runs, and keeps true time.
type machine struct {
	paused  bool
	backlog []task // what came during the pause

	uptime  clock.Uptime
	stepped time.Duration // the wall clock, from true time
	stood   time.Duration // the monotonic clock
	slept   time.Duration // the part of stood that the machine knows of

	suspended   bool // paused, with the monotonic clock standing since suspendedAt
	knows       bool // that it was, when it resumes
	suspendedAt time.Duration
}

// read returns the time as the real driver would read it at a true time.
func (m *machine) read(now time.Duration) (t clock.Time, doubtful bool) {
	if m.suspended {
		now = m.suspendedAt
	}
	return m.uptime.Read(now-m.stood, now+m.stepped, m)
}

// Slept is for clock.Uptime.
func (m *machine) Slept() time.Duration { return m.slept }

func (m *machine) suspend(now time.Duration, knows bool) {
	m.paused, m.suspended, m.knows, m.suspendedAt = true, true, knows, now
}

// resume ends a pause, and returns what came during it.
func (m *machine) resume(now time.Duration) (backlog []task) {
	if m.suspended {
		m.stood += now - m.suspendedAt
		if m.knows {
			m.slept += now - m.suspendedAt
		}
	}
	backlog, m.backlog = m.backlog, nil
	m.paused, m.suspended = false, false
	return backlog
}
