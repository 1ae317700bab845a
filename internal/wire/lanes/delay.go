package lanes

import (
	"cmp"
	"time"
)

const (
	// A queue stands if it adds this part of the round trip. A buffer of a quarter of the
	// bandwidth-delay product adds four times as much, but a link that comes late sees
	// only the top of it. With an eighth, a link took up to 3.6 shares from 8 Reno flows.
	queuePart = 16
	// leastQueue is above what pacing and timers add. It is a guess.
	leastQueue = 1500 * time.Microsecond
	// deepQueue is a multiple of what counts as a queue. It is a guess.
	deepQueue = 3
	// delayMemory is half of LEDBAT's ten minutes (RFC 6817), since two periods are kept.
	delayMemory = 5 * time.Minute
)

// delay tells a queue from the path's own round trip. That is the least smoothed one
// of late: the least single one would take jitter for a queue.
type delay struct {
	floor, floorBefore time.Duration
	period             time.Duration // of floor, so far
	last, beforeLast   time.Duration
	deviation          time.Duration
}

func (d *delay) observe(s Sample) {
	if d.period += s.Length; d.period > delayMemory {
		d.floorBefore, d.floor, d.period = d.floor, 0, 0
	}
	d.floor = max(min(cmp.Or(d.floor, s.RTT), s.RTT), s.MinRTT)
	d.beforeLast, d.last, d.deviation = d.last, s.RTT, s.Deviation
}

func (d *delay) least() time.Duration { return min(cmp.Or(d.floorBefore, d.floor), d.floor) }

// queued looks one sample back too, since a loss is noticed when its queue has begun to drain.
func (d *delay) queued() bool {
	return max(d.last, d.beforeLast)-d.least() > d.noise()
}

// deep reports whether the queue is one that the round trip cannot fail to show.
func (d *delay) deep() bool { return max(d.last, d.beforeLast)-d.least() > deepQueue*d.noise() }

// draining reports whether the queue will be gone in a few samples, if nothing is done.
func (d *delay) draining() bool { return d.last-d.least() < settling*(d.beforeLast-d.last) }

func (d *delay) noise() time.Duration { return max(d.least()/queuePart, leastQueue) + d.deviation }
