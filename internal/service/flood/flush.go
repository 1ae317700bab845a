package flood

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// CaughtUp reports whether this member and all below it have had the catch-up
// on a link to a new parent.
func (l *Log) CaughtUp(id wire.Link) bool {
	k := l.links.find(id)
	return k != nil && k.answered.stored > 0
}

// Flush starts a wave over the whole log and returns a ticket for Flushed.
func (l *Log) Flush() uint64 {
	l.flushTo = l.store.head
	l.settle()
	return l.store.head
}

// Flushed reports whether every member has stored what a Flush covered.
func (l *Log) Flushed(ticket uint64) bool {
	if ticket <= 1 || l.reach(nil).stored >= ticket {
		return true
	}
	if l.flushTo < ticket { // the wave had ended, but a link has opened since
		l.flushTo = ticket
		l.settle()
	}
	return false
}

// SetOrphan holds all waves while the member is cut off from the root's side.
func (l *Log) SetOrphan(orphan bool) {
	if ls := &l.links; ls.orphan != orphan {
		ls.orphan, ls.everPlaced = orphan, true
		l.settle()
	}
}

// OneSide says that two links lead to the same members, so that a wave that
// went on from one to the other would come back and wait for itself.
func (l *Log) OneSide(a, b wire.Link) {
	if j, k := l.links.find(a), l.links.find(b); j != nil && k != nil {
		j.sameSide, k.sameSide = append(j.sameSide, b), append(k.sameSide, a)
		l.settle()
	}
}

// Slowest returns the link behind which this member's messages have been read
// least. It is zero during a repair.
func (l *Log) Slowest() wire.Link { return l.links.slowest() }

func (l *Log) reach(source *link) reach {
	head := l.store.head
	return l.links.reach(source, reach{stored: head, read: head, awake: head, passive: l.cfg.Passive, room: l.cfg.RetainBytes})
}

func (l *Log) patienceToward(k *link) time.Duration {
	if len(l.window.waves) > 0 {
		return least(l.cfg.StallTimeout, l.links.patience(k))
	}
	return l.links.patience(k)
}

// demand makes sure that a wave from source up to pos is on its way.
func (l *Log) demand(source *link, pos uint64) {
	for _, k := range l.links.all {
		if beyond(source, k) && k.want(pos) && k.streaming {
			l.wake(k)
		}
	}
}

// settle answers the waves that are complete and drives the others on.
func (l *Log) settle() {
	for _, k := range l.links.all {
		if len(k.open) == 0 && (!l.cfg.Passive || !k.streaming || !k.inTree()) {
			continue // a passive member says unasked that it is
		}
		ack := k.answer(l.clock.Now, l.reach(k), &l.reader.hold)
		if len(k.open) > 0 {
			l.demand(k, k.open[len(k.open)-1].head)
		}
		if ack != nil {
			l.host.Send(k.id, ack)
		}
	}
	reach := l.reach(nil)
	if reach.stored >= l.flushTo {
		l.flushTo = 0
	}
	if l.patienceAt = 0; reach.idle && len(l.window.waves) > 0 {
		if left := reach.idleSince + l.cfg.StallTimeout - l.clock.Now; left > 0 {
			l.patienceAt = l.clock.After(left)
		} else {
			reach.read = reach.awake
		}
	}
	l.demand(nil, max(l.flushTo, l.window.refund(l.clock.Now, reach)))
}

// Relays reports whether the log passes messages between links, or holds a place for one.
func (l *Log) Relays() bool {
	n := 0
	for _, k := range l.links.all {
		if k.inTree() {
			n++
		}
	}
	return n > 1
}

// Owes reports whether some member may lack an entry that could only come from this one.
func (l *Log) Owes() bool {
	return l.links.orphan || slices.ContainsFunc(l.links.all, func(k *link) bool {
		return k.inTree() && (!k.streaming || k.cursor < l.store.head || k.sentTo > k.acked.stored)
	})
}
