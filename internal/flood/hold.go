package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/clock"
)

// minJam keeps a short stall timeout from making an ordinary pause look like a deadlock.
const minJam = time.Second

// hold says how far the application holds senders back. It counts the cost of
// other members' entries, and consumed <= cleared <= arrived.
//
// Senders are told of cleared. That is what the application has read, with two
// exceptions. While it waits in Send it is lent up to limit, since those that it
// waits for may be waiting for it. And what came while it was not reading is
// cleared at once. Either debt is paid off gradually, so that senders slow down
// rather than stop.
type hold struct {
	arrived, cleared, consumed int64
	limit                      int64

	active       bool       // from a Read until the application stalls
	freeAt       clock.Time // when it last read, or held nobody back
	waiting      bool       // in Send
	waitingSince clock.Time // or since the last batch that it got out
	checkAt      clock.Time
}

func (h *hold) holding() bool { return h.cleared < h.arrived }

func (h *hold) arrive(now clock.Time, cost int) {
	if !h.holding() {
		h.freeAt = now
	}
	h.arrived += int64(cost)
	h.clear()
}

func (h *hold) consume(cost int) {
	if h.cleared > h.consumed {
		h.cleared += int64(cost) / 2
	}
	h.consumed += int64(cost)
	h.clear()
}

func (h *hold) clear() {
	switch {
	case !h.active:
		h.cleared = h.arrived
	case h.waiting:
		h.cleared = max(h.cleared, h.consumed+h.limit)
	}
	h.cleared = min(max(h.cleared, h.consumed), h.arrived)
}

func (h *hold) attend(now clock.Time) { h.active, h.freeAt = true, now }

func (h *hold) abandon() {
	h.active = false
	h.clear()
}

func (h *hold) setWaiting(now clock.Time, waiting bool) {
	h.waiting, h.waitingSince = waiting, now
	h.clear()
}

func (h *hold) sent(now clock.Time) { h.waitingSince = now }

// stallAt is when senders stop waiting for the application.
func (h *hold) stallAt(patience time.Duration) clock.Time {
	if !h.holding() {
		return clock.Never
	}
	return h.freeAt + patience
}

// jamAt is when a Send is taken to wait for a Receive that waits for it. That is
// well before the stall, so that the application can read on and lose nothing.
func (h *hold) jamAt(patience time.Duration) clock.Time {
	if !h.holding() || !h.waiting {
		return clock.Never
	}
	return max(h.freeAt, h.waitingSince) + max(patience/2, minJam)
}
