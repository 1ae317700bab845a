package refine

import (
	"math"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// rateMemory is long, so that the tree follows who talks, not each word.
	rateMemory = time.Minute
	// saturatedFor bridges the pauses of a sender whose window has reopened.
	saturatedFor = 5 * time.Second
)

// meter measures what this member sends.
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
	recent         float64 // bytes a beat, over the last few
	rate           uint32  // as the group was told

	heldUntil clock.Time // push-back before this continues the same episode
	saturated bool
	flushing  bool
	ticket    uint64 // covers the end of the burst, while flushing; it may be zero
}

// Sent counts a batch or a datagram of this member's own. Full says that
// push-back now stops it from sending more.
func (r *Refiner) Sent(bytes int, full bool) {
	m := &r.meter
	m.bytes += float64(bytes + PacketOverhead)
	if !full {
		return
	}
	begins := r.clock.Now >= m.heldUntil && m.bytes > 2*m.recent
	m.heldUntil, m.flushing = r.clock.Now+saturatedFor, false
	if begins && !m.saturated {
		m.saturated = true
		r.tell()
	}
}

func (r *Refiner) tickMeter() {
	m := &r.meter
	bytes := m.bytes
	m.bytes = 0
	if m.saturated {
		if r.clock.Now >= m.heldUntil && !m.flushing {
			m.flushing, m.ticket = true, r.host.Flush()
		}
		m.saturated = !m.flushing || !r.host.Flushed(m.ticket)
		bytes = 0
	}
	const keep = 1 - float64(beat)/float64(rateMemory)
	m.total, m.seconds = m.total*keep+bytes, m.seconds*keep+beat.Seconds()
	m.recent += (bytes - m.recent) / 2
	m.peak = max(m.peak*keep, bytes)
	// One burst is not yet a habit.
	rate := (m.total - m.peak) / max(m.seconds, rateMemory.Seconds()/6)
	if told := float64(m.rate); math.Abs(rate-told) > told/3+0.75 {
		m.rate = uint32(min(math.Round(rate), math.MaxUint32))
	}
}
