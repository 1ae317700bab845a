package flood

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// holdTime is how long a lost link still blocks waves. Its orphans noticed no later
// than this member did, and need a few round trips to come back. It is a guess.
const holdTime = 2 * time.Second

// use says what a link does for the log.
type use uint8

const (
	unused use = iota // heard from, but not yet opened
	tree              // carries the log both ways, and takes part in waves
	supply            // this member gives one catch-up
	fetch             // this member takes one
	intake            // this member takes the messages of a sender outside the group
)

// link is the log's state for one link.
type link struct {
	use use
	// The other end's marks: the part that has come, then the whole until it is used.
	incoming []wire.Mark
	theirs   *wire.Marks

	feed      feed
	wave      wave
	holdUntil clock.Timer // runs once the link is lost
}

// receiveMarks returns false if the other end lists too many, or asks too often.
func (k *link) receiveMarks(f *wire.Marks) bool {
	k.incoming = append(k.incoming, f.Marks...)
	if len(k.incoming) > MaxSenders || len(k.feed.queue) > 2*MaxSenders {
		return false
	}
	if !f.More {
		whole := *f
		whole.Marks, k.incoming = k.incoming, nil
		k.theirs = &whole
	}
	return true
}

func (k *link) hold(now clock.Time) {
	*k = link{use: tree, wave: wave{acked: k.wave.acked}}
	k.holdUntil.Set(now, holdTime)
}

func (k *link) lost() bool { return k.holdUntil.Running() }

// links runs the waves over all the links that the log uses or holds a place for.
// A wave is answered only when every link beyond its source has answered.
type links struct {
	service.PerLink[link]
	orphan  bool   // cut off from the root's side, so no wave that needs it may end
	flushTo uint64 // the position that some Flush waits for, or zero
}

// offer is told of the entry that has just come to pos.
func (ls *links) offer(s *service.Step, pos uint64, from wire.Link) {
	for _, k := range ls.PerLink {
		switch feed := &k.State.feed; {
		case !feed.streaming:
		case k.Link.ID == from && feed.cursor == pos:
			feed.cursor++
		default:
			feed.wake(s, k.Link)
		}
	}
}

// beyond is [service.Link.Beyond] for a link that the log has opened.
func beyond(source *service.Link, k service.Entry[link]) bool {
	return k.State.use == tree && k.Link.Beyond(source)
}

// reach is how far everybody on this side of source has come, or everybody at all
// for a nil source. This member's own part is given as here.
func (ls *links) reach(source *service.Link, here reach) reach {
	if ls.orphan && (source == nil || source.Role != service.Up) {
		return reach{room: here.room}
	}
	for _, k := range ls.PerLink {
		if beyond(source, k) {
			here.include(&k.State.wave.acked)
		}
	}
	return here
}

// demand makes sure that a wave from source up to pos is on its way.
func (ls *links) demand(s *service.Step, source *service.Link, pos uint64) {
	for _, k := range ls.PerLink {
		if !beyond(source, k) || k.State.wave.covers(pos) {
			continue
		}
		k.State.wave.want(pos)
		if k.State.feed.streaming {
			k.State.feed.wake(s, k.Link)
		}
	}
}

// answer acknowledges what it can of the Syncs that have come, and passes on the rest.
func (ls *links) answer(s *service.Step, here reach, reader *hold) {
	for _, k := range ls.PerLink {
		w := &k.State.wave
		// A passive member says unasked that it is.
		if unasked := here.passive && k.State.feed.streaming && k.State.use == tree; len(w.open) == 0 && !unasked {
			continue
		}
		ack := w.answer(s.Now, ls.reach(k.Link, here), reader)
		if len(w.open) > 0 {
			ls.demand(s, k.Link, w.open[len(w.open)-1].head)
		}
		if ack != nil {
			s.Send(k.Link, ack)
		}
	}
}

// patience is the least of the senders that wait for the other end of k, or with
// a nil k for this member.
func (ls *links) patience(k *service.Link) (patience time.Duration) {
	for _, source := range ls.PerLink {
		if k == nil || k.Beyond(source.Link) {
			for _, open := range source.State.wave.open {
				patience = least(patience, open.patience)
			}
		}
	}
	return patience
}

func (ls *links) anyOpen() bool {
	return slices.ContainsFunc(ls.PerLink, func(k service.Entry[link]) bool { return len(k.State.wave.open) > 0 })
}

// cursors returns the least cursor of the links that senders wait for, and of the others.
func (ls *links) cursors(head uint64) (awaited, passive uint64) {
	awaited, passive = head, head
	for _, k := range ls.PerLink {
		switch feed := &k.State.feed; {
		case !feed.streaming:
		case feed.unawaited:
			passive = min(passive, feed.cursor)
		default:
			awaited = min(awaited, feed.cursor)
		}
	}
	return awaited, passive
}

// feedsOther reports whether some member that answers takes the log, besides the one behind k.
func (ls *links) feedsOther(k *service.Link) bool {
	return slices.ContainsFunc(ls.PerLink, func(other service.Entry[link]) bool {
		return other.Link != k && other.State.use == tree && other.State.feed.streaming && !other.Link.Suspect
	})
}

// owes reports whether some member may lack an entry that could only come from this one.
func (ls *links) owes(head uint64) bool {
	return ls.orphan || slices.ContainsFunc(ls.PerLink, func(k service.Entry[link]) bool {
		feed := &k.State.feed
		return k.State.use == tree && (!feed.streaming || feed.cursor < head || feed.sentTo > k.State.wave.acked.stored)
	})
}

func (ls *links) count(u use) (n int) {
	for _, k := range ls.PerLink {
		if k.State.use == u {
			n++
		}
	}
	return n
}

// slowest returns the link behind which least has been read, or zero for a repair.
func (ls *links) slowest() (slowest wire.Link) {
	least := uint64(math.MaxUint64)
	for _, k := range ls.PerLink {
		if acked := &k.State.wave.acked; k.State.use == tree && !acked.passive && acked.read < least && !ls.orphan {
			least, slowest = acked.read, k.Link.ID
		}
	}
	return slowest
}

func (ls *links) deadline() clock.Time {
	at := clock.Never
	for _, k := range ls.PerLink {
		at = min(at, k.State.holdUntil.Deadline())
	}
	return at
}

func (ls *links) releaseHolds(now clock.Time) {
	ls.PerLink = slices.DeleteFunc(ls.PerLink, func(k service.Entry[link]) bool { return k.State.holdUntil.Due(now) })
}

func (ls *links) check(head uint64) error {
	for _, k := range ls.PerLink {
		switch feed, w := &k.State.feed, &k.State.wave; {
		case feed.cursor > head || w.synced > head || w.acked.stored > head:
			return fmt.Errorf("link %d is past the log's head %d: cursor %d, synced %d, stored %d", k.Link.ID, head, feed.cursor, w.synced, w.acked.stored)
		case len(w.open) > maxOpenSyncs || len(w.due) > maxOpenSyncs:
			return fmt.Errorf("link %d has %d open Syncs and %d due", k.Link.ID, len(w.open), len(w.due))
		case k.State.use == tree && !k.Link.InTree():
			return fmt.Errorf("link %d carries the log, but is not in the tree", k.Link.ID)
		}
	}
	return nil
}
