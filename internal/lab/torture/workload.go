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

// workload is the members' applications: what they publish, answer and flush.
type workload struct {
	actor
	cast  *cast
	sends *sendChecker

	speakers []*member // one that goes is replaced
	replies  int       // left to send
	bulk     int       // bytes left to send
	answers  int       // likewise, from receive loops
}

func (w *workload) schedule() {
	w.speakers = make([]*member, w.plan.senders)
	w.replies, w.bulk = w.plan.batches/2, min(bulkBudget/w.plan.members, 8<<20)
	w.answers = w.bulk
	// Traffic in a short spell meets repairs in flight; spread out, it meets all of them.
	from, length := w.plan.stormFrom/2, w.plan.stormTo-w.plan.stormFrom/2
	for range w.plan.batches {
		w.sim.At(from+w.upTo(length), func() {
			if m := w.speaker(); m != nil {
				w.chat(m)
			}
		})
	}
	for i := 0; w.plan.saturating && i < 2; i++ {
		w.sim.At(from+w.upTo(length), func() {
			if m := w.speaker(); m != nil {
				w.saturate(m, &w.bulk)
			}
		})
	}
}

// scheduleOutsider starts a sender that no fault strikes, though its way into
// the group may be struck.
func (w *workload) scheduleOutsider() {
	if !w.plan.outsider {
		return
	}
	w.sim.At(w.plan.stormFrom, func() {
		m := &member{Member: w.sim.Start(w.plan.outsideHost())}
		w.byNode[m.Node], w.outside = m, m
		w.note("%v starts as a sender outside the group", m)
		for range w.plan.batches / 4 {
			w.sim.After(w.upTo(w.plan.stormTo-w.plan.stormFrom), func() { w.chat(m) })
		}
	})
}

func (w *workload) speaker() *member {
	seat := &w.speakers[w.below(w.plan.senders)]
	if *seat == nil || !(*seat).staying() {
		*seat = w.pick(func(m *member) bool { return m.joined })
	}
	return *seat
}

func (w *workload) chat(m *member) {
	switch {
	case w.plan.large && w.bulk > 0 && w.oneIn(12):
		size := w.scale(wire.MaxPayload, 6*wire.MaxPayload)
		w.bulk -= size
		if w.publish(m, size, 1) && w.oneIn(3) {
			w.sim.After(w.upTo(2*w.plan.diameter), func() { w.cancelSend(m) })
		}
	case w.oneIn(8):
		w.publish(m, w.scale(8, 2000), w.between(2, 6))
	default:
		w.publish(m, w.scale(8, 200), 1)
	}
	if w.oneIn(w.plan.batches/3 + 1) {
		w.flush(m)
	}
}

func (w *workload) cancelSend(m *member) {
	if m.MidMessage() && !m.Paused() {
		w.note("%v cancels a large message", m)
		w.cancelled(m)
		m.CancelSend()
	}
}

// runJob is for a member that has just joined.
func (w *workload) runJob(m *member) {
	if m.job && w.publish(m, 8, 1) {
		w.flushThen(m, func() {
			if m.staying() {
				w.cast.leave(m)
			}
		})
	}
}

func (w *workload) saturate(m *member, budget *int) {
	for ; *budget > 0 && !w.healed; *budget -= bulkSize {
		if !w.publish(m, bulkSize, 1) {
			m.WhenReady(func() { w.saturate(m, budget) })
			return
		}
	}
}

// maybeReply answers a message the moment that it is read, when an inversion of
// causal order is most likely.
func (w *workload) maybeReply(m *member) {
	switch {
	case w.healed:
	case m.answers && w.answers > 0 && m.staying():
		size := w.scale(4<<10, 60<<10)
		w.answers -= size
		m.Block(func(ready bool) {
			if !ready {
				w.counts.Jams++
				w.weather.jammedAt = w.sim.Now()
			} else if w.publish(m, size, 1) {
				w.counts.Answers++
			}
		})
	case m.stream != nil && w.replies > 0 && w.oneIn(w.plan.senders+1):
		w.replies--
		w.publish(m, 8, 1)
	}
}

func (w *workload) lastWords() {
	for range 2 {
		if m := w.pick(anyone); m != nil && !slices.Contains(w.speakers, m) {
			w.speakers = append(w.speakers, m)
		}
	}
	var spoken []*member
	for _, m := range w.speakers {
		if m == nil || !m.staying() || slices.Contains(spoken, m) {
			continue
		}
		spoken = append(spoken, m)
		m.WhenReady(func() {
			w.publish(m, 8, 1)
			w.flush(m)
		})
	}
}

func (w *workload) publish(m *member, size, count int) bool {
	if !m.CanPublish() {
		return false
	}
	messages := make([][]byte, count)
	for i := range messages {
		messages[i] = make([]byte, size)
		// Marked throughout, so that a chunk out of place shows.
		for at := 0; at+8 <= size; at += 4096 {
			binary.LittleEndian.PutUint64(messages[i][at:], w.random.Uint64())
		}
	}
	w.published(m, messages)
	return m.Publish(messages...)
}

func (w *workload) flush(m *member) { w.flushThen(m, func() {}) }

func (w *workload) flushThen(m *member, next func()) {
	if m.stream == nil {
		return
	}
	first, last := m.writer.vouched+1, m.stream.count()
	m.writer.flushes++
	started := m.Flush(func(lost bool) {
		m.writer.flushes--
		w.counts.Flushes++
		w.sends.flushEnded(m, first, last, lost)
		w.sim.After(0, next)
	})
	if !started {
		m.writer.flushes--
	}
}
