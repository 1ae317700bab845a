package flood

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/ring"
)

// entry is a batch, or a gap that stands in for a run of them.
type entry struct {
	sender *sender // nil in a gap of unknown extent
	place
	from                 wire.Link // zero for the member's own, and for a gap that it concluded
	payload              []byte
	signature            *wire.Signature
	gap                  *retention // within which the batches are known to be gone; nil in a batch
	count, offset, total int32
}

// entryOverhead is the size of an entry, on a machine of 64 bits.
const entryOverhead = 96

// cost is the same at every member, so a sender's window means the same to all.
func (e *entry) cost() int {
	if e.signature != nil {
		return len(e.payload) + len(e.signature) + entryOverhead
	}
	return len(e.payload) + entryOverhead
}

func (e *entry) own() bool { return e.from == 0 && e.gap == nil }

func batchEntry(s *sender, b *wire.Batch, from wire.Link, now clock.Time) entry {
	return entry{
		sender: s, place: placeOf(b.Mark, now), from: from, payload: b.Payload, signature: b.Signature,
		count: int32(b.Count), offset: int32(b.Offset), total: int32(b.Total),
	}
}

// store holds the entries, and knows of each sender what came before them: a
// sender's floor is its last entry to have left, and its high the last to have come.
type store struct {
	ring.Ring[entry]
	load

	senders senders
	own     *sender // nil until the member publishes
	alarms  alarms

	begun    bool // it has a starting point: nothing, or a neighbour's marks
	joinedAt clock.Time

	limit retention
}

// firstPosition leaves zero for a link that has acknowledged nothing.
const firstPosition = 1

func newStore(cfg Config) store {
	return store{Ring: ring.StartingAt[entry](firstPosition), limit: retention{cfg.RetainBytes, cfg.RetainFor}}
}

// published counts the messages that this member has sent.
func (st *store) published() uint64 {
	if st.own == nil {
		return 0
	}
	return st.own.high.seq
}

func (st *store) add(e entry) {
	st.Push(e)
	st.charge(e.sender, inStore, e.cost())
	if e.sender != nil {
		e.sender.high, e.sender.staleSweeps = e.place, 0
	}
}

// drop takes out the oldest entry, whose payload becomes the caller's.
func (st *store) drop() entry {
	e := *st.At(st.Tail())
	st.Pop()
	st.charge(e.sender, inStore, -e.cost())
	if e.sender != nil {
		e.sender.floor, e.sender.inherited = e.place, false
	}
	return e
}

// load is the cost of the entries in one place.
type load struct {
	bytes int
	// unasked is the part that senders may have sent without a wave's leave.
	unasked int
}

// The places that keep entries.
const (
	inStore = iota
	inSpared
)

func (l *load) charge(s *sender, place, cost int) {
	l.bytes += cost
	if s != nil {
		kept := &s.kept[place]
		l.unasked += min(*kept+cost, maxUnasked) - min(*kept, maxUnasked)
		*kept += cost
	}
}

// burst is the room that is granted for senders that have started at once.
func (l *load) burst() int { return min(l.unasked, maxBurst) }

// alarms are the gaps of unknown extent within the horizon. They have IDs,
// because links form a cycle during each switch, in which the news would
// otherwise go round for ever.
type alarms []place

// maxAlarms is far more than any application learns from.
const maxAlarms = 256

// wants is asked of an alarm that was born just now, and is false for a copy.
func (a alarms) wants(alarm place) bool {
	fresh := 0
	for _, p := range a {
		if p.stale(alarm.born) {
			continue
		}
		if p.index == alarm.index {
			return false
		}
		fresh++
	}
	return fresh < maxAlarms
}

func (a *alarms) add(alarm place) {
	*a = append(slices.DeleteFunc(*a, func(p place) bool { return p.stale(alarm.born) }), alarm)
}
