package engine

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
)

func TestOnlyAQueueThatStandsCountsAsDelay(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct{ least, lasting, want time.Duration }{
		"a burst":          {20 * ms, distanceWindow / 2, 10 * ms},
		"a standing queue": {20 * ms, 3 * distanceWindow, 50 * ms},
		"a busy host":      {ms, 3 * distanceWindow, ms / 2},
	} {
		var d distance
		for now := time.Duration(1); now < c.lasting; now += time.Second {
			d.sample(now, service.Stats{MinRTT: c.least, RTT: 100 * ms, LatestRTT: 100 * ms})
		}
		if got := d.delay(); got != c.want {
			t.Errorf("%s: the delay is %v, want %v", name, got, c.want)
		}
	}
}
