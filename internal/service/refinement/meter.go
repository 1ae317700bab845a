package refinement

import (
	"math"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
const (
	// rateMemory is long, so that the tree follows who talks, not each word.
	rateMemory = time.Minute
	// A rate is taken over at least rateWarmUp, or a newcomer's first words would count for too much.
	rateWarmUp = 10 * time.Second
	// The group is told of a rate that has changed by more than a rateParts-th, and
	// by more than rounding.
	rateParts    = 3
	rateRounding = 0.75
	// Saturation begins with a beat of surgeFactor times the recent ones.
	surgeFactor = 2
	// saturatedFor bridges the pauses of a sender whose window has reopened.
	saturatedFor = 5 * time.Second
)

// meter measures what this member sends. Its rate never counts a saturating burst.
//
// A sender that goes as fast as push-back allows fills some queue in any tree,
// and does not care about delay. So its bytes give it no weight, and the group
// is told to take no notice of queues. A steady stream that runs into push-back
// is another matter: there the queue is a fault.
type meter struct {
	bytes float64 // in this beat

	// Decaying totals, whose quotient is the rate.
	total, seconds float64
	peak           float64 // the greatest beat in total
	recent         float64 // bytes a beat, over the last two or so
	rate           uint32  // as the group was told

	heldUntil clock.Time // push-back before this continues the same episode
	// saturated lasts until the burst has left all queues, which flush finds out.
	saturated bool
	flush     *flood.Flush
}

// count takes a batch or a datagram. Full says that push-back now stops the member.
func (m *meter) count(now clock.Time, bytes int, full bool) {
	m.bytes += float64(bytes + service.PacketOverhead)
	if !full {
		return
	}
	if now >= m.heldUntil && m.bytes > surgeFactor*m.recent {
		m.saturated = true
	}
	m.heldUntil = now + saturatedFor
	if m.flush != nil { // it would not cover the end of the burst
		m.flush.Cancel()
		m.flush = nil
	}
}

func (m *meter) beat(s *service.Step) {
	bytes := m.bytes
	m.bytes = 0
	if m.saturated {
		bytes = 0
		m.awaitEnd(s)
	}
	const keep = 1 - float64(beat)/float64(rateMemory)
	m.total, m.seconds = m.total*keep+bytes, m.seconds*keep+beat.Seconds()
	m.recent = (m.recent + bytes) / 2
	m.peak = max(m.peak*keep, bytes)
	rate := (m.total - m.peak) / max(m.seconds, rateWarmUp.Seconds()) // one burst is not yet a habit
	if told := float64(m.rate); math.Abs(rate-told) > told/rateParts+rateRounding {
		m.rate = uint32(min(math.Round(rate), math.MaxUint32))
	}
}

func (m *meter) awaitEnd(s *service.Step) {
	switch {
	case m.flush == nil && s.Now+beat >= m.heldUntil: // it is looked at in the next beat
		m.flush = new(flood.Flush)
		s.Tell(m.flush)
	case m.flush != nil && m.flush.State() == flood.FlushDone:
		m.saturated, m.flush = false, nil
	}
}
