package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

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

func (d *distance) sample(now clock.Time, s LinkStats) {
	rtt := min(s.RTT, s.LatestRTT)
	if s.MinRTT < lanRTT {
		rtt = s.MinRTT
	}
	if d.windowEnd == 0 {
		d.least = s.MinRTT // the smoothed figure still remembers the handshake's work
	}
	if now >= d.windowEnd {
		d.leastBefore, d.least, d.windowEnd = d.least, rtt, now+distanceWindow
	}
	d.least = min(d.least, rtt)
}

// delay is a link's one-way delay under load.
func (e *Engine) delay(id wire.Link) time.Duration {
	k := e.find(id)
	if k.windowEnd == 0 {
		k.sample(e.clock.Now, e.host.Stats(id))
	}
	return min(k.least, k.leastBefore) / 2
}
