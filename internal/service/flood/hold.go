package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// A short stall timeout must not make an ordinary pause look like a deadlock, nor a
// long one let a deadlock last. Both are guesses.
const minJam, maxJam = time.Second, 30 * time.Second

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
	idle         bool       // for longer than some sender waits
	jammed       bool       // a Send has failed, and none has got through since
	waiting      bool       // in Send
	waitingSince clock.Time // or since the last batch that it got out

	timeout     time.Duration // the application's own stall timeout
	sendersWait time.Duration // the least of the senders that wait for it, or zero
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
		h.cleared += int64(cost) / 2 // senders go at half its pace, and the other half pays the debt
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
	if !h.holding() {
		h.idle = false
	}
}

func (h *hold) attend(now clock.Time) { h.active, h.idle, h.freeAt = true, false, now }

func (h *hold) abandon() {
	h.active, h.idle = false, false
	h.clear()
}

func (h *hold) setWaiting(now clock.Time, waiting bool) {
	h.waiting, h.waitingSince = waiting, now
	h.clear()
}

func (h *hold) sent(now clock.Time) { h.waitingSince, h.jammed = now, false }

// stalled reports whether all senders should stop waiting for the application.
func (h *hold) stalled(now clock.Time) bool { return h.holding() && now >= h.freeAt+h.timeout }

// idleAt is when the least patient sender should.
func (h *hold) idleAt() clock.Time { return h.freeAt + least(h.timeout, h.sendersWait) }

// jamAt is when a Send is taken to wait for a Receive that waits for it. That is as
// late as can be, since a reader may only be pausing, but a tenth before the stall,
// so that the application can read on and lose nothing.
func (h *hold) jamAt() clock.Time {
	patience := min(least(h.timeout, h.sendersWait), maxJam)
	return max(h.freeAt+patience-patience/10, h.waitingSince+max(patience/2, minJam))
}

// refusesWait stays true after a jam, so that the application gets to read without delay.
func (h *hold) refusesWait() bool { return h.jammed && h.waiting && h.holding() }

func (h *hold) deadline() clock.Time {
	if !h.holding() {
		return clock.Never
	}
	at := h.freeAt + h.timeout
	if !h.idle {
		at = h.idleAt()
	}
	if h.waiting && !h.jammed {
		at = min(at, h.jamAt())
	}
	return at
}

func (h *hold) tick(now clock.Time) {
	if h.holding() {
		h.idle = h.idle || now >= h.idleAt()
		h.jammed = h.jammed || h.waiting && now >= h.jamAt()
	}
}
