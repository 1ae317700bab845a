package flood

import (
	"math"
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

const (
	// holdTime is how long a lost link still blocks waves. Its orphans noticed
	// no later than this member did, and need a few round trips to come back.
	holdTime = 2 * time.Second
	// maxOpenSyncs bounds the unanswered Syncs of one link; more are merged.
	maxOpenSyncs = 64
)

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
	if r.stored = min(r.stored, other.stored); other.passive {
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

// wave is one link's part in the waves.
type wave struct {
	sameSide []wire.Link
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

// want asks for a Sync at or after pos, and reports whether that is news.
func (w *wave) want(pos uint64) bool {
	if pos <= w.synced || len(w.due) > 0 && pos <= w.due[len(w.due)-1] {
		return false
	}
	w.due = append(w.due[:min(len(w.due), maxOpenSyncs-1)], pos)
	return true
}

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
	if w.open = slices.Delete(w.open, 0, done); !r.differs(&w.answered) {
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

// links are those that the log uses or holds a place for.
type links struct {
	all        []*link
	orphan     bool // cut off from the root's side
	everPlaced bool
}

func (ls *links) find(id wire.Link) *link {
	for _, k := range ls.all {
		if k.id == id {
			return k
		}
	}
	return nil
}

func (ls *links) findOrAdd(id wire.Link) *link {
	k := ls.find(id)
	if k == nil {
		k = &link{id: id, feed: feed{idle: true}}
		ls.all = append(ls.all, k)
	}
	return k
}

func (ls *links) remove(k *link) {
	ls.all = slices.DeleteFunc(ls.all, func(other *link) bool { return other == k })
}

func (ls *links) releaseHolds(clk *clock.Clock) (released bool) {
	before := len(ls.all)
	ls.all = slices.DeleteFunc(ls.all, func(k *link) bool { return clk.Due(&k.holdUntil) })
	return len(ls.all) < before
}

// cursors returns the least cursor of the links that senders wait for, and of the others.
func (ls *links) cursors(head uint64) (awaited, passive uint64) {
	awaited, passive = head, head
	for _, k := range ls.all {
		switch {
		case !k.streaming:
		case k.acked.passive:
			passive = min(passive, k.cursor)
		default:
			awaited = min(awaited, k.cursor)
		}
	}
	return awaited, passive
}

// beyond reports whether a wave that came by source goes on over k. During a
// switch the old and the new parent are one side: joining them would close a cycle.
func beyond(source, k *link) bool {
	if source != nil && (source.use == Up && k.use == Up || slices.Contains(source.sameSide, k.id)) {
		return false
	}
	return k.inTree() && k != source
}

// reach is how far everybody beyond the links on this side of source has come, or
// everybody at all for a nil source. This member's own part is given as here.
func (ls *links) reach(source *link, here reach) reach {
	if ls.orphan && (source == nil || source.use != Up) {
		return reach{room: here.room}
	}
	for _, k := range ls.all {
		if beyond(source, k) {
			here.include(&k.acked)
		}
	}
	return here
}

// feedsOther reports whether some member that answers takes the log, besides the one behind k.
func (ls *links) feedsOther(k *link) bool {
	return slices.ContainsFunc(ls.all, func(other *link) bool { return other != k && other.inTree() && other.streaming && !other.suspect })
}

// patience is the least of the senders that wait for the other end of k, or with
// a nil k for this member.
func (ls *links) patience(k *link) (patience time.Duration) {
	for _, source := range ls.all {
		if k == nil || beyond(source, k) {
			for _, s := range source.open {
				patience = least(patience, s.patience)
			}
		}
	}
	return patience
}

func (ls *links) anyOpen() bool {
	return slices.ContainsFunc(ls.all, func(k *link) bool { return len(k.open) > 0 })
}

// slowest returns the link behind which least has been read, or zero for a repair.
func (ls *links) slowest() (slowest wire.Link) {
	least := uint64(math.MaxUint64)
	for _, k := range ls.all {
		if k.inTree() && !k.acked.passive && k.acked.read < least && !ls.orphan {
			least, slowest = k.acked.read, k.id
		}
	}
	return slowest
}
