package engine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Failure detection follows EI-HELLO: any packet counts as a heartbeat, and a
// link is asked for one only after a silence, whose length follows its traffic.
// The question is a Ping, or data that is leaving anyway. The answer is QUIC's
// own acknowledgement, which comes however busy the other engine is.

const (
	// A child watches its parent closely, since it is the one that repairs. The
	// parent waits longer, so that on an idle link only one end asks.
	busyQuiet       = 40 * time.Millisecond
	idleQuiet       = 1500 * time.Millisecond
	busyParentQuiet = 500 * time.Millisecond
	idleParentQuiet = 2500 * time.Millisecond
	standbyQuiet    = 10 * time.Second // QUIC gives up at 30 s

	// suspectAfter covers QUIC's delayed acknowledgement and one lost packet.
	// Round trips and this member's own slowness come on top.
	suspectAfter = 130 * time.Millisecond
	deadAfter    = 3 * time.Second
	// roleTimeout is how long a link may go without asking for a role.
	roleTimeout = 10 * time.Second
)

type health struct {
	towardRoot bool
	checkAt    clock.Time
	heardAt    clock.Time
	suspect    bool

	// The open question, if askedAt is set.
	askedAt  clock.Time
	pinged   bool
	received uint64 // the transport's count when it was asked

	sentData  bool // since the last check
	trafficAt clock.Time
	spacing   time.Duration // smoothed time between batches, in either direction
	wobble    time.Duration // its mean deviation
	// expected is the longest ordinary pause. It grows only on a sign of life, or
	// what this member sends into a dead link would put the question off.
	expected time.Duration
}

func (e *Engine) watch(k *link) {
	now := e.clock.Now
	k.up, k.upAt, k.heardAt = true, now, now
	k.trafficAt, k.spacing, k.expected = now, idleQuiet/3, idleQuiet
	k.checkAt = e.clock.After(idleQuiet)
}

// quiet is how long a link may be silent before it is asked.
func (e *Engine) quiet(k *link) time.Duration {
	usual := max(k.expected, (e.clock.Now-k.trafficAt)/2)
	switch {
	case !k.carries && e.tree.Idle(k.id):
		return standbyQuiet
	case k.towardRoot:
		return min(max(usual, busyQuiet), e.longestQuiet(true))
	}
	return min(max(usual, busyParentQuiet), e.longestQuiet(false))
}

// longestPause allows for many senders, whose uneven pauses should not each draw a Ping.
func (h *health) longestPause() time.Duration { return 3*h.spacing + 4*h.wobble }

func (e *Engine) noteTraffic(k *link) {
	surprise := min(e.clock.Now-k.trafficAt, idleQuiet) - k.spacing
	k.spacing += surprise / 4
	k.wobble += (surprise.Abs() - k.wobble) / 8
	k.trafficAt, k.expected = e.clock.Now, min(k.expected, k.longestPause())
	e.checkSoon(k)
}

// checkSoon brings a check forward when a link has come to matter more.
func (e *Engine) checkSoon(k *link) {
	if quiet := e.quiet(k); e.clock.Now+quiet < k.checkAt {
		k.checkAt = e.clock.After(quiet)
	}
}

func (e *Engine) heard(k *link) {
	k.heardAt, k.expected = e.clock.Now, k.longestPause()
	if k.askedAt != 0 {
		e.answered(k)
	}
}

func (e *Engine) answered(k *link) {
	silence := e.silence(k)
	k.heardAt, k.askedAt, k.expected = max(k.heardAt, k.askedAt), 0, k.longestPause()
	if k.suspect {
		k.suspect = false
		if k.towardRoot {
			e.slowness.noteFalseAlarm(e.clock.Now, silence)
		}
		e.log.Suspect(k.id, false)
		e.presence.Silence(k.id, false)
		e.tree.Suspect(k.id, false)
	}
}

// silence is how long a question has gone unanswered.
func (e *Engine) silence(k *link) time.Duration {
	if k.askedAt == 0 {
		return 0
	}
	return e.clock.Now - k.askedAt
}

func (e *Engine) checkLinks() {
	var due []*link
	for _, k := range e.links {
		if e.clock.Due(&k.checkAt) {
			due = append(due, k)
		}
	}
	for _, k := range due {
		switch {
		case !slices.Contains(e.links, k): // closed by an earlier check
		case k.purpose == forTree && !e.tree.Owns(k.id) && e.clock.Now-k.upAt > roleTimeout:
			e.giveUp(k)
		default:
			e.check(k)
		}
	}
}

func (e *Engine) check(k *link) {
	stats := e.host.Stats(k.id)
	k.sample(e.clock.Now, stats)
	sentData := k.sentData
	k.sentData = false
	if k.askedAt != 0 && stats.Received != k.received {
		if e.answered(k); !slices.Contains(e.links, k) {
			return
		}
	}
	quiet, timeout := e.quiet(k), e.timeoutOf(stats)
	silence := e.silence(k)
	switch {
	case k.askedAt == 0 && e.clock.Now < k.heardAt+quiet:
		k.checkAt = e.clock.After(k.heardAt + quiet - e.clock.Now)
	case k.askedAt == 0:
		k.askedAt, k.received, k.pinged = e.clock.Now, stats.Received, false
		if sentData && quiet < timeout/2 {
			k.checkAt = e.clock.After(quiet)
			return
		}
		e.ping(k, min(quiet, timeout))
	case !k.pinged:
		// Data has drawn no answer. The Ping gets at least a round trip of its own.
		e.ping(k, max(timeout-silence, timeout/2))
	case silence < timeout:
		k.checkAt = e.clock.After(timeout - silence)
	case silence < deadAfter+4*(timeout-suspectAfter):
		e.ping(k, max(silence/4, busyQuiet))
		if !k.suspect {
			k.suspect = true
			e.log.Suspect(k.id, true)
			e.presence.Silence(k.id, true)
			e.tree.Suspect(k.id, true)
		}
	default:
		e.giveUp(k)
	}
}

func (e *Engine) ping(k *link, wait time.Duration) {
	e.host.Send(k.id, &wire.Ping{})
	k.pinged, k.checkAt = true, e.clock.After(wait)
}

// timeout is how long an answer on a link may take. For link zero it is only
// the allowance for this member's own slowness.
func (e *Engine) timeout(id wire.Link) time.Duration {
	if id == 0 {
		return e.slowness.allowance(e.clock.Now)
	}
	return e.timeoutOf(e.host.Stats(id))
}

func (e *Engine) timeoutOf(s LinkStats) time.Duration {
	return suspectAfter + s.RTT + max(4*s.Deviation, s.RTT/2) + e.slowness.allowance(e.clock.Now)
}

// Connected reports whether the member has a neighbour that it does not suspect.
func (e *Engine) Connected() bool {
	for n := range e.tree.Neighbors() {
		if k := e.find(n.Link); k != nil && !k.suspect {
			return true
		}
	}
	return false
}

// slowness is how late this member's own timers have run of late. A member on
// a loaded machine must distrust itself first, or it starts a cascade of repairs.
type slowness struct {
	worst       time.Duration
	at          clock.Time
	seriesUntil clock.Time // a false alarm before this is no lone one
}

const (
	maxSlowness      = time.Second
	slownessHalfLife = 2 * time.Second
	loneFalseAlarm   = 30 * time.Millisecond
)

func (s *slowness) current(now clock.Time) time.Duration {
	return s.worst >> min((now-s.at)/slownessHalfLife, 62)
}

func (s *slowness) note(now clock.Time, late time.Duration) {
	if late = min(late, maxSlowness); late > s.current(now) {
		s.worst, s.at = late, now
	}
}

// noteFalseAlarm makes the next alarm slower. A lone one adds little, since it may
// have been a short outage that a real failure follows.
func (s *slowness) noteFalseAlarm(now clock.Time, silence time.Duration) {
	late := silence / 2
	if now >= s.seriesUntil {
		late = min(late, loneFalseAlarm)
	}
	s.note(now, late)
	s.seriesUntil = now + slownessHalfLife
}

func (s *slowness) allowance(now clock.Time) time.Duration { return 4 * s.current(now) }
