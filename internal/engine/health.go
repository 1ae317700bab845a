package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Failure detection follows EI-HELLO: any packet counts as a heartbeat, and a
// link is asked for one only after a silence, whose length follows its traffic.
// The question is a Ping, or data that is leaving anyway. The answer is QUIC's
// own acknowledgement, which comes however busy the other engine is.

// The times are guesses, tried against the repair times and the idle traffic in
// docs/guarantees.md.
const (
	// A child watches its parent closely, since it is the one that repairs. The
	// parent waits longer, so that on an idle link only one end asks.
	busyQuiet       = 40 * time.Millisecond
	idleQuiet       = 1500 * time.Millisecond
	busyParentQuiet = 500 * time.Millisecond
	idleParentQuiet = idleQuiet + time.Second
	// While somebody watches, idle links beat fast enough to notice a crash in time,
	// and slowly enough that, with probes, they stay under two packets a second.
	watchedQuiet       = 600 * time.Millisecond
	watchedParentQuiet = 750 * time.Millisecond
	// reserveQuiet lets two questions be lost before QUIC gives up, at 30 s.
	reserveQuiet = 10 * time.Second

	// suspectAfter covers QUIC's delayed acknowledgement and one lost packet.
	// Round trips and this member's own slowness come on top.
	suspectAfter = 130 * time.Millisecond
	deadAfter    = 3 * time.Second
	// roleTimeout is how long a link may go without asking for a role.
	roleTimeout = 10 * time.Second

	// deviations is QUIC's factor for a probe timeout (RFC 9002, section 6.2.1).
	deviations = 4
	// A suspect is asked again each time that its silence has grown by a quarter, and
	// is dead after deadAfter and this many times what a slow path adds.
	deadRoundTrips = 4
)

// quietOf is how long a link may be silent, given the longest pause that is usual on it.
func quietOf(role service.Role, watched bool, usual time.Duration) time.Duration {
	least, most := busyParentQuiet, idleParentQuiet
	switch {
	case role == service.Reserve:
		return reserveQuiet
	case role == service.Up && watched:
		least, most = busyQuiet, watchedQuiet
	case role == service.Up:
		least, most = busyQuiet, idleQuiet
	case watched:
		most = watchedParentQuiet
	}
	return min(max(usual, least), most)
}

// answerTime is how long a link may take to answer. A steady path still gets half a round trip to spare.
func answerTime(s service.Stats) time.Duration {
	return suspectAfter + s.RTT + max(deviations*s.Deviation, s.RTT/2)
}

// health asks a silent link, and judges it by the answer. It has at most one
// question open, and always a next check.
type health struct {
	checkAt  clock.Timer
	rhythm   rhythm
	sentData bool // since the last check

	// The open question, if askedAt is set.
	askedAt  clock.Time
	pinged   bool
	received uint64 // the transport's count when it was asked
}

// verdict is what a check wants done.
type verdict uint8

const (
	wait verdict = iota
	ask
	suspect // and ask again
	giveUp
)

func newHealth(now clock.Time) health {
	h := health{rhythm: rhythm{lastAt: now, spacing: idleQuiet / pausesPerSpacing, expected: idleQuiet}}
	h.checkAt.Set(now, idleQuiet)
	return h
}

func (h *health) asking() bool { return h.askedAt != 0 }

// acknowledged reports whether any packet has come since the question.
func (h *health) acknowledged(s service.Stats) bool { return h.asking() && s.Received != h.received }

func (h *health) answer() {
	h.askedAt = 0
	h.rhythm.confirm()
}

// silence is how long a question has gone unanswered.
func (h *health) silence(now clock.Time) time.Duration {
	if !h.asking() {
		return 0
	}
	return now - h.askedAt
}

func (h *health) check(now, heardAt clock.Time, stats service.Stats, quiet, timeout time.Duration) verdict {
	sentData, silence := h.sentData, h.silence(now)
	h.sentData = false
	next, v := time.Duration(0), ask
	switch {
	case !h.asking() && now < heardAt+quiet:
		next, v = heardAt+quiet-now, wait
	case !h.asking():
		h.askedAt, h.received, h.pinged = now, stats.Received, false
		next = min(quiet, timeout)
		if sentData && quiet < timeout/2 { // the data asks, and leaves time for a Ping
			v = wait
		}
	case !h.pinged:
		next = max(timeout-silence, timeout/2) // the Ping gets at least a round trip of its own
	case silence < timeout:
		next, v = timeout-silence, wait
	case silence < deadAfter+deadRoundTrips*(timeout-suspectAfter):
		next, v = max(silence/4, busyQuiet), suspect
	default:
		v = giveUp
	}
	h.pinged = h.pinged || v == ask || v == suspect
	h.checkAt.Set(now, next)
	return v
}

// pausesPerSpacing allows for many senders, whose uneven pauses should not each draw a Ping. It is a guess.
const pausesPerSpacing = 3

// rhythm follows the time between data on a link, in either direction, much as TCP
// follows a round trip (RFC 6298), but with gains of a quarter and an eighth.
type rhythm struct {
	lastAt          clock.Time
	spacing, wobble time.Duration // the mean, and the mean deviation
	// expected is the longest ordinary pause. It grows only on a sign of life, or
	// what this member sends into a dead link would put the question off.
	expected time.Duration
}

func (r *rhythm) longestPause() time.Duration {
	return pausesPerSpacing*r.spacing + deviations*r.wobble
}

func (r *rhythm) note(now clock.Time) {
	surprise := min(now-r.lastAt, idleQuiet) - r.spacing
	r.spacing += surprise / 4
	r.wobble += (surprise.Abs() - r.wobble) / 8
	r.lastAt, r.expected = now, min(r.expected, r.longestPause())
}

func (r *rhythm) confirm() { r.expected = r.longestPause() }

// usualPause grows while no data passes, so that a link that has gone idle is asked less and less.
func (r *rhythm) usualPause(now clock.Time) time.Duration { return max(r.expected, (now-r.lastAt)/2) }
