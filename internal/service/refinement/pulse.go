package refinement

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// beat is the period of all measurements. A guess.
	beat = time.Second
	// recentKeep makes a decaying total that of the last eight beats or so. A guess.
	recentKeep = 7.0 / 8
)

// pulse counts the beats. Once started, its timer always runs.
type pulse struct {
	timer clock.Timer
	count int
	// lateness is how late the recent beats have been. Queues in this process are no link's fault.
	lateness time.Duration
}

func (p *pulse) start(now clock.Time) {
	if !p.timer.Running() {
		p.timer.Set(now, beat)
	}
}

func (p *pulse) advance(now clock.Time) {
	p.lateness = max(time.Duration(float64(p.lateness)*recentKeep), now-p.timer.Deadline())
	p.count++
	p.timer.Set(now, beat)
}
