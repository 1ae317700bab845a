package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// feed is a link's cursor. It passes each entry once, in order, and sends it
// unless the other end has it. What it cannot send it owns up to: with a Gap if
// the other end should not expect anybody to have it, and otherwise with a Short.
type feed struct {
	queue []wire.Frame // goes ahead of the cursor
	woken bool         // the engine has been told of something to send, and has not had it all

	// What the other end said in its marks.
	has          map[wire.Origin]uint64
	expects      retention
	wantsHistory bool
	// A member that senders do not wait for gets a few Shorts, and then gaps: on a thin
	// link each fetch would leave it behind again, for ever.
	unawaited bool
	shorts    int

	openedAt    uint64 // the head when this member's marks were taken
	streaming   bool   // false until the other end's marks are in, and again after a Short
	cursor      uint64
	sentTo      uint64 // past the last entry that was sent
	headAtCheck uint64 // see lag.check

	out wire.Batch // the last batch returned
}

// view is what a feed needs to know of the log.
type view struct {
	*store
	now clock.Time
	lag time.Duration
}

func (f *feed) wake(s *service.Step, k *service.Link) {
	if !f.woken {
		f.woken = true
		s.Wake(k)
	}
}

// rest also lets go of the last payload, which a quiet log would otherwise pin.
func (f *feed) rest() { f.woken, f.out.Payload = false, nil }

// forgetMarks frees the other end's marks once the catch-up is over.
func (f *feed) forgetMarks(head uint64) {
	if f.streaming && f.cursor == head {
		f.has = nil
	}
}

func (f *feed) takeMarks(theirs *wire.Marks) {
	f.wantsHistory = theirs.History || len(theirs.Marks) == 0
	f.has = make(map[wire.Origin]uint64, len(theirs.Marks))
	for _, m := range theirs.Marks {
		f.has[m.Origin] = m.Index
	}
}

// outlasted reports whether others may hold what is gone within some retention,
// because the other end expects more.
func (f *feed) outlasted(v view, p place, within retention) bool {
	return f.mayFetch(v, p) && within.lessThan(f.expects)
}

// maxUnawaitedShorts is a guess.
const maxUnawaitedShorts = 4

func (f *feed) mayFetch(v view, p place) bool {
	return (!f.unawaited || f.shorts < maxUnawaitedShorts) && v.now-p.born < f.expects.age+v.lag
}

// displaced reports whether a catch-up has pushed a batch out in favour of older
// ones. Members that got them in time have kept the newer.
func (f *feed) displaced(v view, p place, oldestKept clock.Time) bool {
	return !f.wantsHistory && f.mayFetch(v, p) && p.born > oldestKept
}

// shortfall says which messages the other end lacks that this member cannot
// supply, and that others may still hold. It is nil if there are none.
func (f *feed) shortfall(v view) *wire.Short {
	var floors []wire.Mark
	var has []wire.Node
	oldestKept := clock.Never // of the senders' newest batches
	for _, s := range v.senders.list {
		if s.high.index > s.floor.index {
			oldestKept = min(oldestKept, s.high.born)
		}
	}
	for _, s := range v.senders.list {
		switch theirs := f.has[s.origin]; {
		case theirs >= s.high.index:
		case theirs >= s.floor.index:
			has = append(has, s.origin.Node)
		case s.inherited && v.now-s.floor.born < v.limit.age+v.lag, f.outlasted(v, s.floor, v.limit), f.displaced(v, s.floor, oldestKept):
			floors = append(floors, s.mark(s.floor, v.now))
		}
	}
	if len(floors) == 0 {
		return nil
	}
	// The rest is settled when the other end asks again.
	return &wire.Short{Floors: floors[:min(len(floors), wire.MaxMarks)], Has: has[:min(len(has), wire.MaxMarks)]}
}

func (f *feed) stop(short *wire.Short) {
	f.queue, f.streaming, f.shorts = append(f.queue, short), false, f.shorts+1
}

// skipToTail moves a cursor that has fallen off the log, and owns up to what it skips.
func (f *feed) skipToTail(v view) {
	if f.cursor > 0 { // it could not keep up, whereas a catch-up starts at zero
		f.shorts = maxUnawaitedShorts
	}
	if short := f.shortfall(v); short != nil {
		f.stop(short)
		return
	}
	f.cursor = v.Tail()
	for _, s := range v.senders.list {
		if s.floor.index > f.has[s.origin] && !s.high.stale(v.now) {
			f.queue = append(f.queue, v.limit.gap(s.mark(s.floor, v.now)))
		}
	}
}

func (f *feed) dequeue() wire.Frame {
	next := f.queue[0]
	f.queue = f.queue[1:]
	if len(f.queue) == 0 {
		f.queue = nil
	}
	return next
}

// needs reports whether the other end, on link id, lacks an entry.
func (f *feed) needs(v view, id wire.Link, pos uint64) bool {
	switch e := v.At(pos); {
	case e.from == id:
		return false
	case e.sender == nil:
		return pos >= f.openedAt // only those who were here at the time shared the loss
	default:
		return (len(f.has) == 0 || e.index > f.has[e.sender.origin]) && !e.sender.high.stale(v.now)
	}
}

// advance passes one entry, and returns nil if the other end does not need it.
func (f *feed) advance(v view, id wire.Link) wire.Frame {
	pos := f.cursor
	f.cursor++
	if !f.needs(v, id, pos) {
		return nil
	}
	f.sentTo = f.cursor
	switch e := v.At(pos); {
	case e.sender == nil:
		return &wire.Gap{Mark: wire.Mark{Index: e.index}}
	case e.gap != nil && f.outlasted(v, e.place, *e.gap):
		f.cursor, f.streaming, f.shorts = pos, false, f.shorts+1
		return f.gapsAtCursor(v, id)
	case e.gap != nil:
		return e.gap.gap(e.sender.mark(e.place, v.now))
	default:
		f.out = wire.Batch{
			Mark: e.sender.mark(e.place, v.now), Payload: e.payload, Signature: e.signature,
			Count: int(e.count), Offset: int(e.offset), Total: int(e.total),
		}
		return &f.out
	}
}

// gapsAtCursor names a run of gaps at once, so that one fetch can fill them all.
func (f *feed) gapsAtCursor(v view, id wire.Link) *wire.Short {
	short := new(wire.Short)
	for pos := f.cursor; pos < v.Head() && v.At(pos).gap != nil && len(short.Floors) < wire.MaxMarks; pos++ {
		if e := v.At(pos); e.sender != nil && f.needs(v, id, pos) {
			short.Floors = append(short.Floors, e.sender.mark(e.place, v.now))
		}
	}
	return short
}

// backlog is the age of the oldest entry still to be sent.
func (f *feed) backlog(st *store, now clock.Time) time.Duration {
	if !f.streaming || f.cursor < st.Tail() || f.cursor == st.Head() {
		return 0
	}
	return now - st.At(f.cursor).born
}
