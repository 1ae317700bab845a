package torture

import (
	"encoding/binary"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// bulkBudget bounds the large and saturating traffic of a run, in bytes
// summed over all receivers.
const bulkBudget = 48 << 20

// bulkSize is that of a saturating sender's messages.
const bulkSize = 32 << 10

type workload struct {
	speakers []*member // one that goes is replaced
	replies  int       // left to send
	bulk     int       // bytes left to send
	answers  int       // likewise, from receive loops
}

func (r *run) scheduleWorkload() {
	w := &r.workload
	w.speakers = make([]*member, r.senders)
	w.replies, w.bulk = r.batches/2, min(bulkBudget/r.members, 8<<20)
	w.answers = w.bulk
	// Traffic in a short spell meets repairs in flight; spread out, it meets all of them.
	from, length := r.stormFrom/2, r.stormTo-r.stormFrom/2
	for range r.batches {
		r.sim.At(from+r.upTo(length), func() {
			if m := r.speaker(); m != nil {
				r.chat(m)
			}
		})
	}
	for i := 0; r.saturating && i < 2; i++ {
		r.sim.At(from+r.upTo(length), func() {
			if m := r.speaker(); m != nil {
				r.saturate(m, &w.bulk)
			}
		})
	}
}

func (r *run) speaker() *member {
	seat := &r.workload.speakers[r.IntN(r.senders)]
	if *seat == nil || !(*seat).staying() {
		*seat = r.pick(func(m *member) bool { return m.joined })
	}
	return *seat
}

func (r *run) chat(m *member) {
	switch w := &r.workload; {
	case r.large && w.bulk > 0 && r.oneIn(12):
		size := r.scale(wire.MaxPayload, 6*wire.MaxPayload)
		w.bulk -= size
		if r.publish(m, size, 1) && r.oneIn(3) {
			r.sim.After(r.upTo(2*r.diameter), func() { r.cancelSend(m) })
		}
	case r.oneIn(8):
		r.publish(m, r.scale(8, 2000), r.between(2, 6))
	default:
		r.publish(m, r.scale(8, 200), 1)
	}
	if r.oneIn(r.batches/3 + 1) {
		r.flush(m)
	}
}

func (r *run) cancelSend(m *member) {
	if m.MidMessage() && !m.Paused() {
		r.note("%v cancels a large message", m)
		r.cancelled(m)
		m.CancelSend()
	}
}

// runJob is for a member that has just joined.
func (r *run) runJob(m *member) {
	if m.job && r.publish(m, 8, 1) {
		r.flushThen(m, func() {
			if m.staying() {
				r.leave(m)
			}
		})
	}
}

func (r *run) saturate(m *member, budget *int) {
	for ; *budget > 0 && !r.weather.healed; *budget -= bulkSize {
		if !r.publish(m, bulkSize, 1) {
			m.WhenReady(func() { r.saturate(m, budget) })
			return
		}
	}
}

// maybeReply answers a message the moment that it is read, when an inversion of
// causal order is most likely.
func (r *run) maybeReply(m *member) {
	switch w := &r.workload; {
	case r.weather.healed:
	case m.answers && w.answers > 0 && m.staying():
		size := r.scale(4<<10, 60<<10)
		w.answers -= size
		m.Block(func(ready bool) {
			if !ready {
				r.counts.Jams++
				r.weather.jammedAt = r.sim.Now()
			} else if r.publish(m, size, 1) {
				r.counts.Answers++
			}
		})
	case m.stream != nil && w.replies > 0 && r.oneIn(r.senders+1):
		w.replies--
		r.publish(m, 8, 1)
	}
}

func (r *run) lastWords() {
	for range 2 {
		if m := r.pick(anyone); m != nil && !slices.Contains(r.workload.speakers, m) {
			r.workload.speakers = append(r.workload.speakers, m)
		}
	}
	var spoken []*member
	for _, m := range r.workload.speakers {
		if m == nil || !m.staying() || slices.Contains(spoken, m) {
			continue
		}
		spoken = append(spoken, m)
		m.WhenReady(func() {
			r.publish(m, 8, 1)
			r.flush(m)
		})
	}
}

func (r *run) publish(m *member, size, count int) bool {
	if !m.CanPublish() {
		return false
	}
	messages := make([][]byte, count)
	for i := range messages {
		messages[i] = make([]byte, size)
		// Marked throughout, so that a chunk out of place shows.
		for at := 0; at+8 <= size; at += 4096 {
			binary.LittleEndian.PutUint64(messages[i][at:], r.Uint64())
		}
	}
	r.published(m, messages)
	return m.Publish(messages...)
}

func (r *run) flush(m *member) { r.flushThen(m, func() {}) }

func (r *run) flushThen(m *member, next func()) {
	if m.stream == nil {
		return
	}
	first, last := m.vouched+1, m.stream.count()
	m.flushes++
	started := m.Flush(func(lost bool) {
		m.flushes--
		r.counts.Flushes++
		r.flushEnded(m, first, last, lost)
		r.sim.After(0, next)
	})
	if !started {
		m.flushes--
	}
}
