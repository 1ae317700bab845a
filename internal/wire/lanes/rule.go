// Package lanes holds what is pure about a link's lanes: the rule that says how many
// to use, and the order in which their datagrams are delivered.
package lanes

import (
	"math"
	"time"
)

// The limits of a link's lanes, its own connection included.
const (
	Default = 32
	Most    = 64
)

// LeastRTT is the shortest round trip that gets lanes. Below it a full buffer cannot be
// told from the noise of timers, and Reno recovers from a loss at once.
const LeastRTT = 5 * time.Millisecond

// Counts are of samples. All are guesses, tried on the paths of docs/paths.md.
const (
	// settling is how long a change takes to show in the round trip.
	settling = 3
	// Lanes open once enoughEvidence losses have had no queue to explain them, the last
	// within evidenceLife. Each that had one takes one off the count, which stops at mostEvidence.
	enoughEvidence = 3
	mostEvidence   = 12
	evidenceLife   = 32
	// cautiousSteps is how often lanes open one by one after some have closed.
	cautiousSteps = 3
	// Fewer lanes are tried after spareAfter, if datagrams never waited for sparePart of a sample.
	spareAfter = 16
	sparePart  = 32
	// A link measures its loss on a quarter of its lanes when that seems to have risen, and
	// every doubtAfter. It does so for doubtEvents losses, but no longer than doubtFor.
	doubtAfter  = 512
	doubtEvents = 16
	doubtFor    = 32
)

// Interval is how long a Sample should be, on a path with the given round trip.
func Interval(rtt time.Duration) time.Duration { return max(rtt, 10*time.Millisecond) }

// Sample is what the sending end of a link has measured during one Interval.
type Sample struct {
	// Waited is the part of Length in which the data stream waited for a lane, and
	// Held the part in which datagrams did.
	Length, Waited, Held time.Duration
	// Lanes counts those that carried data, and Events those that lost a packet.
	Lanes, Events int
	// Sent and Lost count packets.
	Sent, Lost int
	// RTT is the mean over Lanes of their smoothed round trips.
	RTT time.Duration
	// MinRTT and Deviation are the first lane's, since a new one's are still rough.
	MinRTT, Deviation time.Duration
}

// Rule says over how many lanes one end of a link sends. Lanes open while data waits
// and packets are lost with no queue to explain it. They close when a queue stands,
// when loss rises with their number, and when fewer would do. The zero value uses one.
type Rule struct {
	Max int

	extra    float64 // lanes beyond the first; with fractions, few shrink no faster than many
	resume   float64 // what extra was before that measuring, while it lasts
	opened   int     // times in a row, less the cautious ones
	age      int     // samples since the last change
	trusted  int     // samples of waiting since loss was last measured on fewer lanes
	waiting  int     // samples in a row in which the stream mostly waited
	spare    int     // samples in a row in which data hardly waited
	evidence int     // that loss is by chance
	lossless int     // samples since the last such loss
	delay    delay
	losses   losses
	retry    retry
}

// Lanes returns the number to use.
func (r *Rule) Lanes() int { return lanesOf(r.extra) }

// Observe takes the next sample.
func (r *Rule) Observe(s Sample) {
	r.age++
	r.retry.tick(r.extra > 0)
	pressed := r.noteWaits(s)
	queued := s.Lanes > 0 && r.weigh(s)
	switch n := r.Lanes(); {
	case r.age < settling, queued && r.delay.draining():
	case queued:
		r.shrink(3.0 / 4)
	case r.losses.heavy(), r.losses.risesAt(n), r.trusted > doubtAfter:
		r.doubt()
	case r.spare >= spareAfter && s.Lanes == 0:
		r.shrink(0)
	case r.spare >= spareAfter:
		r.shrink(7.0 / 8)
	case r.resume > 0 && r.age < doubtFor && r.losses.eventsAt(n) < doubtEvents:
	case pressed && r.heldBackByLoss(s) && r.retry.allowed():
		r.grow()
	}
}

// noteWaits reports whether more lanes would be used. A stream that waits for less than
// settling is only uneven, and more lanes would make its bursts sharper. Datagrams
// cannot wait, so they get lanes sooner and keep some to spare.
func (r *Rule) noteWaits(s Sample) (pressed bool) {
	if r.waiting++; s.Waited <= s.Length/2 {
		r.waiting = 0
	}
	pressed = r.waiting >= settling || s.Held > s.Length/2
	if r.spare++; pressed || s.Held > s.Length/sparePart {
		r.spare = 0
	}
	if pressed { // a stream that the lanes carry with ease is not disturbed
		r.trusted++
	}
	return pressed
}

// weigh puts a sample's losses down to a queue or not, and reports whether one stands.
func (r *Rule) weigh(s Sample) (queued bool) {
	r.delay.observe(s)
	queued = r.delay.queued()
	r.losses.observe(s, r.delay.deep())
	r.lossless++
	switch {
	case s.Events == 0:
	case queued:
		r.evidence = max(r.evidence-1, 0)
	default:
		r.evidence, r.lossless = min(r.evidence+s.Events, mostEvidence), 0
	}
	return queued
}

func (r *Rule) heldBackByLoss(s Sample) bool {
	inUse := 4*s.Lanes > 3*r.Lanes() // or else the last ones are still being dialled
	byChance := r.evidence >= enoughEvidence && r.lossless < evidenceLife
	return inUse && byChance && r.delay.least() >= LeastRTT
}

func (r *Rule) shrink(factor float64) {
	r.resume, r.spare = 0, 0
	if r.extra > 0 {
		r.extra, r.age, r.opened = max((1+r.extra)*factor-1, 0), 0, -cautiousSteps
	}
}

// doubt measures afresh, since what is known of fewer lanes may be old, or from slow start.
func (r *Rule) doubt() {
	if r.trusted = 0; r.extra > 0 {
		before := r.extra
		r.losses.forgetBelow(r.Lanes())
		r.shrink(1.0 / 4)
		if r.resume = before; r.Lanes() == 1 {
			r.retry.fail()
		}
	}
}

// grow takes larger steps while nothing speaks against them. They do not depend on
// the lanes that a link has, so links that share a path come to have as many.
func (r *Rule) grow() {
	step := min(r.extra+float64(1+max(r.opened, 0)), float64(r.Max-1))
	for _, extra := range [...]float64{r.resume, step} {
		if extra > r.extra && !r.losses.risesAt(lanesOf(extra)) {
			r.extra, r.age = extra, 0
			r.opened++
			break
		}
	}
	r.resume = 0
}

func lanesOf(extra float64) int { return 1 + int(math.Round(extra)) }
