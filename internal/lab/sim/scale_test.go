package sim_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
)

// BenchmarkJoinAndSettle starts a group within 10 simulated seconds, and runs it
// until it is one tree in which everybody has a slot of its own. It reports the
// control traffic that a member sent until then, and its rate in the next 10
// seconds, in which all are still looking for better parents. It fails if either
// grows faster than log n.
func BenchmarkJoinAndSettle(b *testing.B) {
	const smallest = 100
	var base map[string]float64
	// The rate of a small group varies twofold from seed to seed.
	for _, size := range []struct{ members, seeds int }{{smallest, 16}, {1000, 4}, {10000, 1}} {
		b.Run(fmt.Sprint(size.members), func(b *testing.B) {
			for b.Loop() {
				means := map[string]float64{}
				for seed := range uint64(size.seeds) {
					for unit, value := range joinAndSettle(b, size.members, 1+seed) {
						means[unit] += value / float64(size.seeds)
					}
				}
				for unit, mean := range means {
					b.ReportMetric(mean, unit)
				}
				if size.members == smallest {
					base = means
				}
				for _, unit := range []string{"join-kB/member", "bit/s/member"} {
					if limit := base[unit] * math.Log(float64(size.members)) / math.Log(smallest); limit > 0 && means[unit] > limit*1.001 {
						b.Errorf("%.0f %s, but growth as log n allows %.0f (%v)", means[unit], unit, limit, means)
					}
				}
			}
		})
	}
}

// joinAndSettle returns one group's figures by their units.
func joinAndSettle(b *testing.B, members int, seed uint64) map[string]float64 {
	g := newGroup(b, sim.Config{Network: sim.NewPlane(members, 70*time.Millisecond, seed), Seed: seed, Jitter: 0.05})
	for host := range members {
		g.Start(host)
		g.Run(10 * time.Second / time.Duration(members))
	}
	g.Run(10 * time.Second)
	if !g.RunUntil(2*time.Minute, time.Second, g.allPlaced) {
		b.Fatal("the group did not settle")
	}
	settled, joining := g.Now(), g.mean(control)
	g.Run(10 * time.Second)
	return map[string]float64{
		"simulated-s":    settled.Seconds(),
		"join-kB/member": joining / 1000,
		"bit/s/member":   (g.mean(control) - joining) * 8 / 10,
		"depth":          g.mean(func(m *sim.Member) int { return len(m.Status().Rootpath) - 1 }),
	}
}

func control(m *sim.Member) int { return int(m.Traffic.Control) }

func (g *group) mean(of func(*sim.Member) int) float64 {
	members, sum := g.Members(), 0
	for _, m := range members {
		sum += of(m)
	}
	return float64(sum) / float64(len(members))
}

// allPlaced does not ask for Tree, since in a large group some member is always
// in the middle of a move to a better parent.
func (g *group) allPlaced() bool {
	members := g.Members()
	top := members[0].Status().Rootpath
	return !slices.ContainsFunc(members, func(m *sim.Member) bool {
		st := m.Status()
		return !st.Joined || st.Foster || st.Parent == 0 && !st.Root || len(top) == 0 || st.Rootpath[0] != top[0]
	})
}
