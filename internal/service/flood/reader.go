package flood

import (
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/ring"
)

// joinMargin covers the drift between the clocks that add up a message's age. It is a guess.
const joinMargin = 500 * time.Millisecond

// Delivery is messages First to Last of one sender, or the news of their loss.
type Delivery struct {
	From        wire.Origin // zero in a loss of unknown extent
	First, Last uint64
	Lost        bool
	// Batch holds the messages, for wire.CutMessage, until the log's next call.
	Batch []byte
	// Whole holds one reassembled message instead, and is the caller's.
	Whole []byte
}

// reader is the application's cursor. Every message that is owed comes out of it
// once, in the log's order, or is reported lost at its place.
type reader struct {
	pos uint64 // never behind the store's tail
	// spared holds other members' entries that left the store unread. So the
	// member's own messages, which it never reads, cannot push them out.
	spared     ring.Ring[entry]
	sparedLoad load
	lent       []byte // the payload of the spared entry that was read last

	fell        bool       // entries were dropped unread, and overrun does not say so yet
	overrun     []Delivery // the losses that this has caused
	lostUnknown bool

	hold     hold
	assembly assembly
	history  bool
	owedFrom clock.Time // what was born before is history
	release  func([]byte)
}

// readState is what the application has had of one sender.
type readState struct {
	index     uint64 // the last batch passed
	delivered uint64 // the last message delivered or given up
	owed      bool   // something was delivered, so all that follows is due
	excused   bool   // the message under way began before this member joined
	partial   []byte
	total     int // of the message in partial, or zero
}

func newReader(cfg Config) reader {
	return reader{
		pos: firstPosition, history: cfg.History, release: cfg.Release,
		hold: hold{limit: int64(cfg.RetainBytes), timeout: cfg.StallTimeout}, assembly: assembly{limit: maxAssembly},
	}
}

// offer is told of each entry that enters the store.
func (r *reader) offer(now clock.Time, pos uint64, e *entry) {
	if !e.own() {
		r.hold.arrive(now, e.cost())
	} else if r.pos == pos {
		r.pos++
	}
}

// spare is given each entry that leaves the store.
func (r *reader) spare(pos uint64, e entry) {
	unread := r.pos == pos && !e.own()
	r.pos = max(r.pos, pos+1)
	switch {
	case !unread:
		r.release(e.payload)
	case r.hold.active && !r.fell:
		r.spared.Push(e)
		r.sparedLoad.charge(e.sender, inSpared, e.cost())
	default:
		r.drop(&e)
	}
}

func (r *reader) drop(e *entry) {
	r.fell, r.lostUnknown = true, r.lostUnknown || e.sender == nil
	r.hold.consume(e.cost())
	r.release(e.payload)
}

func (r *reader) dropSpared() {
	for ; r.spared.Len() > 0; r.spared.Pop() {
		e := r.spared.First()
		r.sparedLoad.charge(e.sender, inSpared, -e.cost())
		r.drop(e)
	}
	r.spared = ring.Ring[entry]{}
}

func (r *reader) readable(st *store) bool {
	return r.pos < st.Head() || r.sparedLoad.bytes > 0 || r.fell || len(r.overrun) > 0 || r.lostUnknown
}

// oldest returns the next entry to be read, or nil.
func (r *reader) oldest(st *store) *entry {
	switch {
	case r.sparedLoad.bytes > 0:
		return r.spared.First()
	case r.pos < st.Head():
		return st.At(r.pos)
	}
	return nil
}

func (r *reader) read(st *store) (Delivery, bool) {
	if r.fell && len(r.overrun) == 0 {
		r.countLosses(st)
	}
	if r.lostUnknown {
		r.lostUnknown = false
		return Delivery{Lost: true}, true
	}
	if len(r.overrun) > 0 {
		d := r.overrun[0]
		r.overrun = r.overrun[1:]
		return d, true
	}
	for next := r.oldest(st); next != nil; next = r.oldest(st) {
		e := *next
		r.pass(&e)
		if e.own() {
			continue
		}
		r.hold.consume(e.cost())
		if d, ok := r.deliver(&e); ok {
			return d, true
		}
	}
	return Delivery{}, false
}

func (r *reader) pass(oldest *entry) {
	if r.lent != nil {
		r.release(r.lent)
		r.lent = nil
	}
	if r.sparedLoad.bytes == 0 {
		r.pos++
		return
	}
	r.spared.Pop()
	r.sparedLoad.charge(oldest.sender, inSpared, -oldest.cost())
	r.lent = oldest.payload
	if r.sparedLoad.bytes == 0 {
		r.spared = ring.Ring[entry]{}
	}
}

func (r *reader) countLosses(st *store) {
	r.fell = false
	for _, s := range st.senders.list {
		if s == st.own || s.floor.index <= s.read.index {
			continue
		}
		if d, ok := r.lose(s, s.floor); ok {
			r.overrun = append(r.overrun, d)
		}
	}
}

func (r *reader) deliver(e *entry) (Delivery, bool) {
	s := e.sender
	switch {
	case s == nil:
		return Delivery{Lost: true}, true
	case e.gap != nil || r.beforeJoin(s, e.place) && !r.history:
		return r.lose(s, e.place)
	}
	s.read.index = e.index
	if e.total > 0 {
		return r.deliverChunk(e)
	}
	if e.count == 0 {
		return Delivery{}, false
	}
	r.assembly.drop(s)
	s.read.delivered, s.read.owed, s.read.excused = e.seq, true, false
	return Delivery{From: s.origin, First: e.seq - uint64(e.count) + 1, Last: e.seq, Batch: e.payload}, true
}

func (r *reader) deliverChunk(e *entry) (Delivery, bool) {
	s := e.sender
	if e.offset == 0 {
		s.read.owed, s.read.excused = true, false
	}
	switch whole := r.assembly.add(s, e); {
	case whole != nil:
		s.read.delivered = e.seq
		return Delivery{From: s.origin, First: e.seq, Last: e.seq, Whole: whole}, true
	case int(e.offset)+len(e.payload) < int(e.total):
		return Delivery{}, false
	case s.read.excused:
		s.read.delivered = e.seq
		return Delivery{}, false
	}
	return r.lose(s, e.place)
}

// beforeJoin recognises history, which a member that founded a second tree is
// sent when the trees merge. It is neither owed nor lost.
func (r *reader) beforeJoin(s *sender, p place) bool { return !s.read.owed && p.born < r.owedFrom }

// lose skips a sender's stream up to p, and says what the application misses.
func (r *reader) lose(s *sender, p place) (Delivery, bool) {
	r.assembly.drop(s)
	d := Delivery{From: s.origin, First: s.read.delivered + 1, Last: p.seq, Lost: true}
	s.read.excused = r.beforeJoin(s, p)
	s.read.delivered, s.read.index = max(s.read.delivered, p.seq), p.index
	s.read.owed = !s.read.excused
	return d, s.read.owed && d.First <= d.Last
}

// forget is given the senders whose marks are gone.
func (r *reader) forget(gone []*sender) {
	for _, s := range gone {
		r.assembly.drop(s)
		if s.read.delivered < s.floor.seq && !r.beforeJoin(s, s.floor) {
			r.lostUnknown = true
		}
	}
}

// distrustClock is told that the member's clock may have stood still, which makes new
// messages look older than its Join. From then on none is skipped for its age.
func (r *reader) distrustClock() { r.owedFrom = -clock.Never }

func (r *reader) lag(st *store, now clock.Time) time.Duration {
	if e := r.oldest(st); e != nil && r.hold.active {
		return now - e.born
	}
	return 0
}

func (r *reader) check(st *store) error {
	switch h := &r.hold; {
	case r.pos < st.Tail() || r.pos > st.Head():
		return fmt.Errorf("the reader is at %d, outside the log from %d to %d", r.pos, st.Tail(), st.Head())
	case h.consumed > h.cleared || h.cleared > h.arrived:
		return fmt.Errorf("the reader has consumed %d, cleared %d and been offered %d", h.consumed, h.cleared, h.arrived)
	case r.oldest(st) == nil && h.consumed != h.arrived:
		return fmt.Errorf("the reader has nothing left, but %d bytes are unaccounted for", h.arrived-h.consumed)
	}
	return nil
}
