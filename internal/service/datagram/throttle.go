package datagram

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Sending the highest priority first does not protect it: QUIC fills the path's
// own queue, which drops whatever comes. So a congested link that carries several
// priorities rations all but the highest, and keeps that queue short. The ration
// rests below the rate that caused trouble, and then grows ever faster.

// These are guesses. The layered stream in docs/services.md was measured with them.
const (
	rationInterval = 250 * time.Millisecond // between reviews
	// congestedAfter, in a queue, is more than one packet takes on a thin link: 1,200
	// bytes take 75 ms at 128 kbit/s.
	congestedAfter = 150 * time.Millisecond
	// From pauseAfter on, the lower priorities wait for the queue to drain.
	pauseAfter = 250 * time.Millisecond
	// A queue that has shrunk to drainingTo of its length since the last review is draining.
	drainingTo = 15.0 / 16
	// priorityLife is how long a link counts as carrying a priority that it has seen.
	priorityLife = 5 * time.Second

	cutTo       = 0.75
	regrowIn    = 10 * time.Second      // to the rate before the cut
	leastRation = 1000                  // bytes a second, so that a ration can grow again
	rationBurst = 50 * time.Millisecond // of an unused ration may be made up for
)

// priorities knows the highest level that a link has carried lately, and whether it has
// carried another.
type priorities struct {
	top                  int
	topUntil, mixedUntil clock.Time
}

func (p *priorities) note(now clock.Time, level int) {
	if level != p.top && now < p.topUntil {
		p.mixedUntil = now + priorityLife
	}
	if level >= p.top || now >= p.topUntil {
		p.top, p.topUntil = level, now+priorityLife
	}
}

func (p *priorities) mixed(now clock.Time) bool { return now < p.mixedUntil }

// congestion is what is known of a link's load at one moment.
type congestion struct {
	queueing time.Duration // how long a packet waits in the network
	lost     uint64        // packets so far
	// How long the oldest datagram has waited here: of the top level, and of any.
	topWait, longestWait time.Duration
}

// throttle rations the lower levels of one link. It never holds the top level, and so
// nothing on a link that carries only one.
type throttle struct {
	carried priorities

	reviewedAt clock.Time
	last       congestion // at that review
	spent      int        // bytes of the lower levels since
	held       bool       // one of them has had to wait since

	troubleRate float64 // bytes a second; zero while there is no rationing
	cutAt       clock.Time
	freeAt      clock.Time // when what was spent is paid for
}

func (t *throttle) rationing() bool { return t.troubleRate > 0 }

// ration is in bytes a second.
func (t *throttle) ration(now clock.Time) float64 {
	age := float64(now-t.cutAt) / float64(regrowIn)
	return t.troubleRate * (cutTo + (1-cutTo)*age*age*age)
}

func (t *throttle) holds(now clock.Time, level int) bool {
	return t.rationing() && level < t.carried.top && now < t.freeAt
}

func (t *throttle) spend(now clock.Time, level, bytes int) {
	if level >= t.carried.top {
		return
	}
	t.spent += bytes
	if t.rationing() {
		t.freeAt = max(t.freeAt, now-rationBurst) + time.Duration(float64(bytes)/t.ration(now)*float64(time.Second))
	}
}

// reviewDue is false for a link with one priority, which so never reads the transport's counters.
func (t *throttle) reviewDue(now clock.Time) bool {
	if !t.carried.mixed(now) {
		return t.rationing()
	}
	return now-t.reviewedAt >= rationInterval
}

func (t *throttle) review(now clock.Time, c congestion) {
	if !t.carried.mixed(now) {
		t.troubleRate = 0
		return
	}
	switch congested := t.congested(c); {
	case congested && !t.rationing():
		t.cut(now, float64(t.spent)/(now-t.reviewedAt).Seconds())
	case congested && !t.draining(c):
		t.cut(now, t.ration(now))
	case !congested && !t.held && now-t.cutAt > regrowIn:
		t.troubleRate = 0
	}
	if c.queueing > pauseAfter {
		t.freeAt = max(t.freeAt, now+rationInterval)
	}
	t.reviewedAt, t.last, t.spent, t.held = now, c, 0, false
}

func (t *throttle) congested(c congestion) bool {
	if t.rationing() { // the lower levels now wait by design
		return max(c.queueing, c.topWait) > congestedAfter || c.lost > t.last.lost
	}
	// Loss alone starts nothing, since a path may lose at any rate.
	return max(c.queueing, c.longestWait) > congestedAfter
}

// draining reports whether the last cut or pause is still at work, so that another
// would punish the same trouble twice.
func (t *throttle) draining(c congestion) bool {
	return float64(c.queueing) < drainingTo*float64(t.last.queueing) || t.last.queueing > pauseAfter
}

func (t *throttle) cut(now clock.Time, rate float64) {
	t.troubleRate, t.cutAt = max(rate, leastRation), now
}
