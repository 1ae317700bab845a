package testbed

import "time"

// maxDrift is how far two clocks may run apart: 100 parts per million, which
// common quartz keeps.
const maxDrift = 1e-4

// hostClock reads as the wall clock, but does not follow it when it is set.
func hostClock() func() time.Duration {
	start := time.Now()
	return func() time.Duration { return time.Duration(start.UnixNano()) + time.Since(start) }
}

// offsetBounds holds how far an agent's clock is ahead of the coordinator's.
// The agent answers a ping between its sending and the answer's arrival, which
// bounds the offset however unequal the two ways are.
type offsetBounds struct {
	low, high time.Duration
	at        time.Duration // of the last sample
	samples   int
}

func (b *offsetBounds) add(sent, answered, arrived time.Duration) {
	low, high := answered-arrived, answered-sent
	drift := time.Duration(maxDrift * float64(arrived-b.at))
	// Bounds that do not overlap mean that a clock has jumped, as after a sleep.
	if b.samples > 0 && b.low-drift <= high && low <= b.high+drift {
		low, high = max(low, b.low-drift), min(high, b.high+drift)
	}
	*b = offsetBounds{low, high, arrived, b.samples + 1}
}

// estimate trusts clocks that may agree, since they are most likely one clock,
// or set by NTP more exactly than a ping can tell.
func (b *offsetBounds) estimate() (offset, maxError time.Duration) {
	if b.low > 0 || b.high < 0 {
		offset = b.low + (b.high-b.low)/2
	}
	return offset, max(b.high-offset, offset-b.low)
}
