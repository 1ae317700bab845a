package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Readable reports whether Read may return something.
func (l *Log) Readable() bool { return l.reader.readable(&l.store) }

// Read advances the application's cursor by one delivery.
func (l *Log) Read() (Delivery, bool) {
	l.Attend()
	before := l.reader.hold.cleared
	d, ok := l.reader.read(&l.store)
	if l.reader.hold.cleared != before && l.links.anyOpen() {
		l.settle()
	}
	return d, ok
}

// Attend notes that the application is still working through a Delivery.
func (l *Log) Attend() {
	if l.cfg.Passive {
		return
	}
	wasIdle := l.reader.hold.idle
	if l.reader.hold.attend(l.clock.Now); wasIdle {
		l.settle()
		l.watchPatience(l.patience())
	}
}

// Abandon stops the application from holding senders back, until it reads again.
func (l *Log) Abandon() {
	l.reader.hold.abandon()
	l.reader.dropSpared()
	l.settle()
}

// SetWaiting says whether the application waits for CanPublish.
func (l *Log) SetWaiting(waiting bool) {
	l.reader.hold.setWaiting(l.clock.Now, waiting)
	if waiting {
		l.settle()
		l.watchPatience(l.patience())
	}
}

// Jammed reports whether the application has waited in vain for CanPublish, while
// more than it can retain waits for it to read.
func (l *Log) Jammed() bool {
	h := &l.reader.hold
	return h.waiting && h.holding() && l.clock.Now >= h.jamAt(l.patience())
}

// ReadLag is the age of the oldest entry that an application which is reading has yet to read.
func (l *Log) ReadLag() time.Duration {
	if e := l.reader.oldest(&l.store); e != nil && l.reader.hold.active {
		return l.clock.Now - e.born
	}
	return 0
}

// patience is the least of the application's stall timeout and those of the senders
// that wait. After that it is idle, but only its own makes every sender go on.
func (l *Log) patience() time.Duration { return least(l.cfg.StallTimeout, l.links.patience(nil)) }

func (l *Log) watchReader() {
	if h := &l.reader.hold; h.checkAt == 0 && h.holding() {
		l.watchPatience(l.patience())
	}
}

// watchPatience makes sure of a check by the time that a patience would run out.
func (l *Log) watchPatience(patience time.Duration) {
	h, now := &l.reader.hold, l.clock.Now
	if patience == 0 {
		return
	}
	at := h.stallAt(patience)
	if h.idle {
		at = h.stallAt(l.cfg.StallTimeout)
	}
	if jam := h.jamAt(patience); jam > now {
		at = min(at, jam)
	}
	if at != clock.Never && (h.checkAt == 0 || at < h.checkAt) {
		h.checkAt = l.clock.After(at - now)
	}
}

func (l *Log) checkReader() {
	h, now, patience := &l.reader.hold, l.clock.Now, l.patience()
	if now >= h.stallAt(l.cfg.StallTimeout) {
		l.host.Notify(event.Event{Kind: event.Stalled})
		l.Abandon()
		return
	}
	h.jammed = h.jammed || now >= h.jamAt(patience)
	if !h.idle && now >= h.stallAt(patience) {
		h.idle = true
		l.settle()
	}
	l.watchReader()
}

// DistrustClock says that the member's clock may have stood still, which makes new
// messages look older than its Join. From then on none is skipped for its age.
func (l *Log) DistrustClock() { l.reader.owedFrom = -clock.Never }
