package sim

import "time"

// quic-go's pacer lets this many packets go at once, or what its rate allows in this time.
const (
	pacedPackets = 10
	pacedTime    = 2 * time.Millisecond
)

// pacer spreads a window over time, so that it does not hit a queue all at once.
// It holds back only the data stream.
type pacer struct {
	paidAt time.Duration // when its rate has made up for all that was sent
	slack  time.Duration // how far sending may run ahead of that
}

// readyAt is when the next packet may go.
func (p *pacer) readyAt() time.Duration { return p.paidAt - p.slack }

// sent charges for a segment, at the rate of one window in each period.
func (p *pacer) sent(now time.Duration, size, window int32, period time.Duration) {
	timeFor := func(bytes int32) time.Duration { return time.Duration(int64(period) * int64(bytes) / int64(window)) }
	p.paidAt = max(p.paidAt, now) + timeFor(size)
	p.slack = max(timeFor((pacedPackets-1)*packetSize), pacedTime)
}

// pacingPeriod is quic-go's: short enough for slow start to double the rate in a round trip.
func (s *sender) pacingPeriod() time.Duration {
	if s.window < s.threshold {
		return s.stats.RTT / 2
	}
	return s.stats.RTT * 4 / 5
}
