package flood

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// horizon is how long a silent sender's mark is told to others, and so how
	// long a cut can last and still yield exact gaps. All members must agree.
	horizon = time.Hour
	// MaxRetention keeps messages from outliving the marks that guard them.
	MaxRetention = horizon / 2
	// renewal is the longest that a live sender is silent, give or take a sweep.
	renewal = horizon / 4

	// A mark past the horizon still drops duplicates for staleSweeps sweeps.
	// Counting sweeps, not time, keeps it through a jump of the clock.
	sweepInterval = time.Minute
	staleSweeps   = int(horizon / sweepInterval)

	// inFlight is how much later than a newer message one may reach a member.
	inFlight = time.Minute
	maxStale = 256

	// MaxSenders bounds the marks. Beyond it the longest silent are forgotten.
	MaxSenders = 1 << 16
)

// place is a point in one sender's stream.
type place struct {
	index, seq uint64
	born       clock.Time // no earlier than the batch was sent
}

func placeOf(m wire.Mark, now clock.Time) place {
	return place{index: m.Index, seq: m.Seq, born: now - m.Age}
}

func (p place) stale(now clock.Time) bool { return now-p.born >= horizon }

type sender struct {
	origin wire.Origin
	high   place // the newest that this member has had
	floor  place // the newest that it can no longer supply
	// inherited says that the floor is where this member joined, so that older
	// members may still have what lies below it.
	inherited   bool
	staleSweeps int
	kept        [2]int // the cost of its entries, by place

	activity activity
	read     readState
}

// inherit starts a sender's stream where this member has joined it.
func (s *sender) inherit(p place) {
	s.high, s.floor, s.inherited = p, p, true
	s.read = readState{index: p.index, delivered: p.seq, excused: true}
}

func (s *sender) mark(p place, now clock.Time) wire.Mark {
	return wire.Mark{Origin: s.origin, Index: p.index, Seq: p.seq, Age: now - p.born}
}

// senders holds the marks: what this member has had of each sender.
type senders struct {
	byOrigin map[wire.Origin]*sender
	list     []*sender // in a fixed order, which the map lacks
	last     *sender   // found; batches come in runs
	// forgot is the newest mark known to have passed the horizon, and dropped the
	// newest of those that are no longer in the list.
	forgot, dropped latest
}

// latest is the latest of some times, if there was any.
type latest struct {
	any  bool
	born clock.Time
}

func (t *latest) note(born clock.Time) {
	if !t.any || born > t.born {
		*t = latest{true, born}
	}
}

func (t *senders) find(o wire.Origin) *sender {
	if t.last == nil || t.last.origin != o {
		t.last = t.byOrigin[o]
	}
	return t.last
}

func (t *senders) add(o wire.Origin) *sender {
	if t.byOrigin == nil {
		t.byOrigin = map[wire.Origin]*sender{}
	}
	s := &sender{origin: o}
	t.byOrigin[o], t.list = s, append(t.list, s)
	return s
}

func (t *senders) noteDropped(born clock.Time) {
	t.forgot.note(born)
	t.dropped.note(born)
}

func (t *senders) forgetOldest(own *sender) (forgotten []*sender) {
	slices.SortStableFunc(t.list, func(a, b *sender) int { return cmp.Compare(a.high.born, b.high.born) })
	for _, s := range t.list[:MaxSenders/16] {
		s.staleSweeps = staleSweeps
	}
	return t.forgetStale(own)
}

func (t *senders) forgetStale(own *sender) (forgotten []*sender) {
	t.last = nil
	t.list = slices.DeleteFunc(t.list, func(s *sender) bool {
		if s.staleSweeps < staleSweeps || s == own {
			return false
		}
		t.noteDropped(s.high.born)
		delete(t.byOrigin, s.origin)
		forgotten = append(forgotten, s)
		return true
	})
	return forgotten
}

// sweep ages the marks, and returns when the newest was born.
func (t *senders) sweep(now clock.Time, own *sender) (newest clock.Time, forgotten []*sender) {
	newest = now - horizon
	for _, s := range t.list {
		newest = max(newest, s.high.born)
		if s.high.stale(now) {
			s.staleSweeps++
		}
	}
	return newest, t.forgetStale(own)
}

// describe lists all the marks for a neighbour, in frames of which last is the last.
func (t *senders) describe(now clock.Time, last wire.Marks) (frames []wire.Frame) {
	for _, s := range t.list {
		if s.high.index == 0 {
			continue
		}
		if s.high.stale(now) {
			t.forgot.note(s.high.born)
			continue
		}
		if len(last.Marks) == wire.MaxMarks {
			frames, last.Marks = append(frames, &wire.Marks{Marks: last.Marks, More: true}), nil
		}
		last.Marks = append(last.Marks, s.mark(s.high, now))
	}
	if t.forgot.any {
		last.Forgot, last.Stale = now-t.forgot.born, t.lastStale(now)
	}
	return append(frames, &last)
}

// describeOnly answers an outside sender, which has no use for the marks of all
// who sent before it.
func (t *senders) describeOnly(now clock.Time, theirs []wire.Mark) *wire.Marks {
	f := new(wire.Marks)
	for _, m := range theirs[:min(len(theirs), wire.MaxMarks)] {
		if s := t.byOrigin[m.Origin]; s != nil && s.high.index > 0 {
			f.Marks = append(f.Marks, s.mark(s.high, now))
		}
	}
	return f
}

// lastStale lists the newest marks past the horizon, or none unless it can list
// all. Whoever has had them was in touch until the last was sent.
func (t *senders) lastStale(now clock.Time) (marks []wire.Mark) {
	from := t.forgot.born - inFlight
	if t.dropped.any && t.dropped.born >= from {
		return nil
	}
	for _, s := range t.list {
		if s.high.index > 0 && s.high.stale(now) && s.high.born >= from {
			marks = append(marks, s.mark(s.high, now))
		}
	}
	if len(marks) > maxStale {
		return nil
	}
	return marks
}

// lacks counts the batches up to the marks that this member has not had.
func (t *senders) lacks(marks []wire.Mark) (batches uint64) {
	for _, m := range marks {
		had := uint64(0)
		if s := t.byOrigin[m.Origin]; s != nil {
			had = min(s.high.index, m.Index)
		}
		batches += m.Index - had
	}
	return batches
}

// apart reports whether a neighbour has forgotten messages that this member
// was owed and may never have had.
func (t *senders) apart(now, joinedAt clock.Time, theirs *wire.Marks) bool {
	if theirs.Forgot == 0 || now-theirs.Forgot < joinedAt || len(theirs.Stale) > 0 && t.lacks(theirs.Stale) == 0 {
		return false
	}
	return !slices.ContainsFunc(theirs.Marks, func(m wire.Mark) bool {
		s := t.byOrigin[m.Origin]
		return s != nil && s.high.index > 0 && !s.high.stale(now)
	})
}
