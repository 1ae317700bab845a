package flood

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// A wave tells a member that everybody has its log up to some position. The
// member sends a Sync on each link, behind that position. Whoever receives a
// Sync does the same on its other links, and answers with an Ack once they all
// have. Waves run outward only, so they cannot wait on each other, and they cost
// one counter per link whatever the number of senders.

// maxOpenSyncs bounds the unanswered Syncs of one link; more are merged. It is a guess.
const maxOpenSyncs = 64

// reach is how far some members have all come, in the positions of one log.
type reach struct {
	stored, read uint64
	// awake is read without the applications that have been idle for longer than
	// some sender waits. Each sender goes by it once its own patience has run out.
	awake     uint64
	idle      bool // there is such an application
	idleSince clock.Time
	passive   bool // none of the members wants to be waited for
	room      int  // the least retention of the others; zero if unknown
}

func (r *reach) include(other *reach) {
	r.stored = min(r.stored, other.stored)
	if other.passive {
		return
	}
	r.read, r.awake, r.passive = min(r.read, other.read), min(r.awake, other.awake), false
	if other.room > 0 {
		r.room = min(r.room, other.room)
	}
	r.includeIdle(other.idle, other.idleSince)
}

func (r *reach) includeIdle(idle bool, since clock.Time) {
	if idle && (!r.idle || since < r.idleSince) {
		r.idle, r.idleSince = true, since
	}
}

// idleSlack is the least change of idleSince that is news. Transit blurs it.
const idleSlack = 100 * time.Millisecond

func (r *reach) differs(told *reach) bool {
	return r.stored != told.stored || r.read != told.read || r.passive != told.passive || r.idle != told.idle ||
		r.idle && (r.awake != told.awake || (r.idleSince-told.idleSince).Abs() > idleSlack)
}

// wave is one link's part in the waves. It never takes an Ack for more than it has
// asked, nor answers a Sync before all beyond have.
type wave struct {
	// In this member's positions:
	due     []uint64 // a Sync goes out as the cursor passes each of these
	synced  uint64   // the last Sync sent
	excused uint64   // the other end joined after this
	acked   reach
	// In the other end's:
	open     []openSync
	answered reach
}

type openSync struct {
	theirs   uint64
	patience time.Duration // zero if no sender waits
	// This member's log and reader, when the Sync came.
	head    uint64
	arrived int64
}

// covers reports whether a Sync at or after pos has gone out, or will.
func (w *wave) covers(pos uint64) bool {
	return pos <= w.synced || len(w.due) > 0 && pos <= w.due[len(w.due)-1]
}

func (w *wave) want(pos uint64) { w.due = append(w.due[:min(len(w.due), maxOpenSyncs-1)], pos) }

func (w *wave) syncDue(cursor uint64) bool { return len(w.due) > 0 && w.due[0] <= cursor }

func (w *wave) sync(cursor uint64, patience time.Duration) *wire.Sync {
	w.due = slices.DeleteFunc(w.due, func(pos uint64) bool { return pos <= cursor })
	w.synced = max(w.synced, cursor)
	return &wire.Sync{Pos: cursor, Patience: patience}
}

func (w *wave) receiveSync(s openSync) {
	w.open = append(w.open[:min(len(w.open), maxOpenSyncs-1)], s)
}

func (w *wave) receiveAck(now clock.Time, f *wire.Ack) {
	possible := func(pos uint64) uint64 { return max(min(pos, w.synced), w.excused) }
	w.acked = reach{
		stored: possible(f.Stored), read: possible(f.Read), awake: possible(max(f.Awake, f.Read)),
		idle: f.Idle > 0, idleSince: now - f.Idle, passive: f.Passive, room: toInt(f.Room),
	}
}

// excuse keeps a newcomer from holding up waves that began before it came. Those
// would never end in a group that somebody joins and drops out of all the time.
func (w *wave) excuse(upTo uint64) {
	a := &w.acked
	w.excused, a.stored, a.read, a.awake = upTo, max(a.stored, upTo), max(a.read, upTo), max(a.awake, upTo)
}

// answer closes the Syncs that all beyond have answered, and whose entries the
// reader has cleared. It returns an Ack if there is news.
func (w *wave) answer(now clock.Time, beyond reach, reader *hold) *wire.Ack {
	r, done := beyond, 0
	r.stored, r.read, r.awake = w.answered.stored, w.answered.read, w.answered.read
	r.includeIdle(reader.idle, reader.freeAt)
	for _, s := range w.open {
		cleared := s.arrived <= reader.cleared
		stored, read := s.head <= beyond.stored, s.head <= beyond.read && cleared
		if stored {
			r.stored = max(r.stored, s.theirs)
		}
		if read {
			r.read = max(r.read, s.theirs)
		}
		if s.head <= beyond.awake && (cleared || reader.idle) {
			r.awake = max(r.awake, s.theirs)
		}
		if stored && read {
			done++
		}
	}
	w.open = slices.Delete(w.open, 0, done)
	if !r.differs(&w.answered) {
		return nil
	}
	w.answered = r
	ack := &wire.Ack{Stored: r.stored, Read: r.read, Passive: r.passive, Room: uint64(r.room)}
	if r.idle {
		ack.Awake, ack.Idle = r.awake, max(now-r.idleSince, 1)
	}
	return ack
}

// least is the smaller of two patiences, of which zero is none.
func least(a, b time.Duration) time.Duration {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
