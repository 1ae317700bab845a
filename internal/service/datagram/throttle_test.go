package datagram

import (
	"math"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const low, high = 0, 1

// mixed returns the throttle of a link that carries two levels, and is due for a review.
func mixed(now clock.Time) *throttle {
	t := &throttle{reviewedAt: now - rationInterval}
	t.carried.note(now, low)
	t.carried.note(now, high)
	return t
}

func TestWhatAReviewMakesOfCongestion(t *testing.T) {
	const (
		now  = time.Hour
		long = congestedAfter + 1
		rate = 8000.0 // that the lower level has had
		cut  = rate * cutTo
	)
	rationing := func(t *throttle) { t.cut(now, rate) }
	after := func(last congestion) func(*throttle) {
		return func(t *throttle) { rationing(t); t.last = last }
	}
	regrown := func(held bool) func(*throttle) {
		return func(t *throttle) { t.cut(now-regrowIn-1, rate); t.held = held }
	}
	for _, c := range []struct {
		name    string
		prepare func(*throttle)
		reading congestion
		want    float64 // the trouble rate
	}{
		{"a short queue starts nothing", nil, congestion{queueing: congestedAfter}, 0},
		{"nor does loss", nil, congestion{lost: 9}, 0},
		{"a queue in the network starts rationing", nil, congestion{queueing: long}, rate},
		{"so does one here", nil, congestion{longestWait: long}, rate},
		{"a level that sent nothing gets a ration", func(t *throttle) { t.spent = 0 }, congestion{queueing: long}, leastRation},
		{"loss cuts a ration", rationing, congestion{lost: 1}, cut},
		{"old loss does not", after(congestion{lost: 1}), congestion{lost: 1}, rate},
		{"a wait of the top level cuts it", rationing, congestion{topWait: long, longestWait: long}, cut},
		{"a wait of a lower one does not", rationing, congestion{longestWait: long}, rate},
		{"a standing queue cuts it", after(congestion{queueing: long + 1}), congestion{queueing: long}, cut},
		{"a draining one does not", after(congestion{queueing: pauseAfter}), congestion{queueing: long}, rate},
		{"nor one that has just caused a pause", after(congestion{queueing: 2 * pauseAfter}), congestion{queueing: 2 * pauseAfter}, rate},
		{"a ration that has regrown and holds nothing ends", regrown(false), congestion{}, 0},
		{"one that still holds some stays", regrown(true), congestion{}, rate},
		{"one ends with the other priority", func(t *throttle) { rationing(t); t.carried.mixedUntil = now }, congestion{queueing: long}, 0},
	} {
		th := mixed(now)
		th.spend(now, low, int(rate*rationInterval.Seconds()))
		th.spend(now, high, 1<<20) // which does not count
		if c.prepare != nil {
			c.prepare(th)
		}
		if th.reviewDue(now) {
			th.review(now, c.reading)
		}
		if math.Abs(th.troubleRate-c.want) > 1 {
			t.Errorf("%s: the rate is %.0f, want %.0f", c.name, th.troubleRate, c.want)
		}
	}
}

func TestALongQueuePausesAllButTheTopLevel(t *testing.T) {
	now := time.Hour
	th := mixed(now)
	th.review(now, congestion{queueing: pauseAfter + 1})
	if !th.holds(now+rationInterval-1, low) || th.holds(now+rationInterval, low) || th.holds(now, high) {
		t.Errorf("just the lower level should wait, for %v; it is free after %v", rationInterval, th.freeAt-now)
	}
	if th.reviewDue(now + rationInterval - 1) {
		t.Error("a review comes before the last could take effect")
	}
}

func TestARationRestsLowAndThenGrowsEverFaster(t *testing.T) {
	now := time.Hour
	th := mixed(now)
	th.cut(now, 8000)
	if resting, back, later := th.ration(now+regrowIn/4), th.ration(now+regrowIn), th.ration(now+2*regrowIn); resting > 6100 || back != 8000 || later < 16000 {
		t.Errorf("the ration goes by %.0f and %.0f to %.0f", resting, back, later)
	}
	th.spend(now, low, 6000)
	if got := th.freeAt - now; got != time.Second-rationBurst {
		t.Errorf("after a rest, a second's ration is paid for in %v", got)
	}
}

func TestAPriorityThatHasStoppedIsForgotten(t *testing.T) {
	var p priorities
	now := time.Hour
	p.note(now, high)
	if p.mixed(now) {
		t.Error("one level counts as several")
	}
	p.note(now+1, low)
	if !p.mixed(now+1) || p.top != high {
		t.Errorf("with two levels: %+v", p)
	}
	now += 2 * priorityLife
	p.note(now, low)
	if p.mixed(now) || p.top != low {
		t.Errorf("long after the higher one: %+v", p)
	}
}

func TestAHeldDatagramGoesOutByItself(t *testing.T) {
	sender, receiver := pair(t)
	sender.Stats.LatestRTT = 2 * pauseAfter
	sender.send(wire.Datagram{Channel: "c"})
	sender.send(wire.Datagram{Channel: "c", Priority: 1})
	sender.tree.advance(0)
	if got := receiver.take(); len(got) != 1 || got[0].Priority != 1 {
		t.Fatalf("over a congested link came %+v", got)
	}
	if !sender.outlets.Find(sender.Link(2)).throttle.held {
		t.Error("the next review will not know that the ration is still needed")
	}
	sender.Stats.LatestRTT = 0
	sender.tree.advance(rationInterval)
	if got := receiver.take(); len(got) != 1 {
		t.Errorf("after the pause came %+v", got)
	}
}
