package torture

import (
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// weather says whether living members may have been out of each other's reach.
// The guarantees about Flush and gaps depend on that, and the others do not.
type weather struct {
	active     int // faults that impair
	doubtful   bool
	clearedAt  time.Duration // when it last stopped being doubtful
	wholeSince time.Duration // of an unbroken run of looks that found one tree

	// Until hiddenUntil, living members may have been unable to show themselves
	// even to the rendezvous, and so have passed for dead.
	hiddenUntil time.Duration
	hiding      int
	crashedAt   time.Duration // of the last member that went without Leave
	jammedAt    time.Duration // when an answer was last refused, whose sender reads on at its own pace
	slowReaders int
}

func (w *weather) doubt() { w.doubtful, w.wholeSince = true, clock.Never }

func (w *weather) apartSince(t time.Duration) bool { return w.doubtful || w.clearedAt > t }

// catchUpTime is how long trees that have merged may take to exchange their logs.
const catchUpTime = 5 * time.Second

// watch ends a doubt once no fault impairs and the group has been one tree for catchUpTime.
func (w *weather) watch(group *sim.Sim) {
	if !w.doubtful || w.active > 0 {
		return
	}
	if _, err := group.Tree(); err != nil {
		w.wholeSince = clock.Never
		return
	}
	now := group.Now()
	w.wholeSince = min(w.wholeSince, now)
	w.doubtful, w.clearedAt = now-w.wholeSince < catchUpTime, now
}
