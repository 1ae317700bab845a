package datagram

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Sending the highest priority first does not protect it: QUIC fills the path's
// own queue, which drops whatever comes. So a congested link that carries several
// priorities rations all but the highest, and keeps that queue short. The ration
// rests below the rate that caused trouble, and then grows ever faster.

const (
	rationInterval = 250 * time.Millisecond
	// congestedAfter, in a queue, is more than one packet takes on a thin link.
	congestedAfter = 150 * time.Millisecond
	// From pauseAfter on, the lower priorities wait for the queue to drain.
	pauseAfter = 250 * time.Millisecond
	// priorityLife is how long a link counts as carrying a priority that it has seen.
	priorityLife = 5 * time.Second

	cutTo       = 0.75
	regrowIn    = 10 * time.Second // to the rate before the cut
	leastRation = 1000             // bytes a second
	rationBurst = 50 * time.Millisecond
)

// Path is what the transport knows of a link's congestion.
type Path struct {
	Queue time.Duration // how long a packet waits in the network
	Lost  uint64        // packets so far
}

type throttle struct {
	top                  int // the highest level in use
	topUntil, mixedUntil clock.Time

	reviewedAt clock.Time
	path       Path
	spent      int  // by the lower levels, since the review
	held       bool // likewise: one of them had to wait

	troubleRate float64 // zero while there is no rationing
	cutAt       clock.Time
	freeAt      clock.Time // when what was spent is paid for
	wakeAt      clock.Time
}

func (t *throttle) note(level int, now clock.Time) {
	if level != t.top && now < t.topUntil {
		t.mixedUntil = now + priorityLife
	}
	if level >= t.top || now >= t.topUntil {
		t.top, t.topUntil = level, now+priorityLife
	}
}

// ration is in bytes a second.
func (t *throttle) ration(now clock.Time) float64 {
	age := float64(now-t.cutAt) / float64(regrowIn)
	return t.troubleRate * (cutTo + (1-cutTo)*age*age*age)
}

func (t *throttle) holds(level int, now clock.Time) bool {
	return t.troubleRate > 0 && level < t.top && t.freeAt > now
}

func (t *throttle) spend(level, bytes int, now clock.Time) {
	if level >= t.top {
		return
	}
	if t.spent += bytes; t.troubleRate > 0 {
		t.freeAt = max(t.freeAt, now-rationBurst) + time.Duration(float64(bytes)/t.ration(now)*float64(time.Second))
	}
}

func (r *Router) reviewThrottle(k *link) {
	t, now := &k.throttle, r.clock.Now
	elapsed := now - t.reviewedAt
	if now >= t.mixedUntil {
		t.troubleRate = 0
		return
	}
	if elapsed < rationInterval {
		return
	}
	path, rationing := r.host.Path(k.id), t.troubleRate > 0
	// Loss alone starts nothing, since a path may lose at any rate.
	congested := path.Queue > congestedAfter || rationing && path.Lost > t.path.Lost || k.waited(t.top, now) > congestedAfter ||
		!rationing && r.Backlog(k.id) > congestedAfter
	switch rate := float64(t.spent) / elapsed.Seconds(); {
	case congested && rationing && (path.Queue < t.path.Queue*15/16 || t.path.Queue > pauseAfter): // the last cut is at work
	case congested:
		if rationing {
			rate = t.ration(now)
		}
		t.troubleRate, t.cutAt = max(rate, leastRation), now
	case !t.held && now-t.cutAt > regrowIn:
		t.troubleRate = 0
	}
	if path.Queue > pauseAfter {
		t.freeAt = max(t.freeAt, now+rationInterval)
	}
	t.reviewedAt, t.path, t.spent, t.held = now, path, 0, false
}
