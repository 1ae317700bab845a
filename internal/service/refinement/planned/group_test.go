package planned_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
)

// equidistant hosts are 20 ms apart.
type equidistant int

func (e equidistant) Hosts() int                 { return int(e) }
func (equidistant) Delay(_, _ int) time.Duration { return 20 * time.Millisecond }

// The source has two slots, and the last to join have the large audiences.
func TestASlowPlanIsOrderedUnlessItIsOvertaken(t *testing.T) {
	const hosts = 9
	for _, c := range []struct {
		jobTime           time.Duration
		saturate, ordered bool
	}{
		{jobTime: 100 * time.Second, ordered: true},
		{jobTime: 100 * time.Second, saturate: true},
		{jobTime: 130 * time.Second},
	} {
		var surveys, plans int
		s := sim.New(sim.Config{
			Network: equidistant(hosts), Seed: 1,
			Configure: func(host int, cfg *engine.Config) {
				if cfg.MaxNeighbors = 3; host == 0 {
					cfg.MaxNeighbors, cfg.Plan = 2, true
					cfg.RetainBytes = 128 << 10
				} else if host >= hosts-2 {
					cfg.Audience = 100
				}
			},
			OnDelivery: func(*sim.Member, flood.Delivery) {},
			OnFrame: func(_ int, to *sim.Member, f wire.Frame) {
				switch f.(type) {
				case *wire.Survey:
					if to.Host == 1 {
						surveys++
					}
				case *wire.Plan:
					plans++
				}
			},
		})
		for host := range hosts {
			s.Start(host).JobTime = c.jobTime
			s.Run(300 * time.Millisecond)
		}
		if s.Run(c.jobTime + 20*time.Second); surveys != 1 || plans != 0 {
			t.Fatalf("%d surveys and %d plans before the first job has ended", surveys, plans)
		}
		message := make([]byte, 16<<10)
		for range 150 {
			for c.saturate && s.Member(0).Publish(message) {
			}
			s.Run(100 * time.Millisecond)
		}
		if (plans > 0) != c.ordered {
			t.Errorf("%+v: %d frames of orders", c, plans)
		}
		if s.Run(3 * time.Minute); surveys < 2 {
			t.Errorf("%+v: %d surveys, want a second", c, surveys)
		}
	}
}
