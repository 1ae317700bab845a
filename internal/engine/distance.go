package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Both are guesses.
const (
	// Below lanRTT, what varies in a round trip is the hosts' load and not the path.
	lanRTT = 2 * time.Millisecond
	// distanceWindow is how long a queue must stand before it counts as delay.
	distanceWindow = 8 * time.Second
)

// distance is the least round trip seen in this window and the one before.
type distance struct {
	least, leastBefore time.Duration
	windowEnd          clock.Time
}

func (d *distance) sample(now clock.Time, s service.Stats) {
	rtt := min(s.RTT, s.LatestRTT)
	if s.MinRTT < lanRTT {
		rtt = s.MinRTT
	}
	if !d.sampled() {
		d.least = s.MinRTT // the smoothed figure still remembers the handshake's work
	}
	if now >= d.windowEnd {
		d.leastBefore, d.least, d.windowEnd = d.least, rtt, now+distanceWindow
	}
	d.least = min(d.least, rtt)
}

func (d *distance) sampled() bool { return d.windowEnd != 0 }

// delay is a link's one-way delay under load.
func (d *distance) delay() time.Duration { return min(d.least, d.leastBefore) / 2 }
