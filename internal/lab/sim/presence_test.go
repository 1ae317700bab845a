package sim_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestWatchersAreRightTwoSecondsAfterChurn(t *testing.T) {
	for seed := range groupsToTry() {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { watchChurn(t, seed) })
	}
}

func watchChurn(t *testing.T, seed uint64) {
	const size = 200
	random, unasked := rand.New(rand.NewPCG(seed, 3)), 0
	g := newGroup(t, sim.Config{
		Network: sim.NewPlane(size+50, 30*time.Millisecond, seed), Seed: seed, Jitter: 0.1,
		OnFrame: func(_ int, _ *sim.Member, f wire.Frame) {
			if _, ok := f.(*wire.Presence); ok {
				unasked++
			}
		},
	})
	if g.fill(size); unasked > 0 {
		t.Errorf("%d frames of presence while nobody watched", unasked)
	}
	for _, m := range g.Members() {
		m.Watch(true)
	}
	for round := range 3 {
		for range 20 {
			g.Run(100 * time.Millisecond)
			switch host := random.IntN(size + 50); {
			case g.Member(host) == nil || random.IntN(4) == 0:
				g.Start(host).Watch(true)
			case random.IntN(3) == 0:
				g.Member(host).Leave()
			default:
				g.Member(host).Crash()
			}
		}
		// A departure is part of the churn until it is complete.
		g.RunUntil(10*time.Second, 10*time.Millisecond, func() bool {
			return !slices.ContainsFunc(g.Members(), func(m *sim.Member) bool { return !m.CanPublish() })
		})
		g.Run(2 * time.Second)
		members := g.Members()
		for _, watcher := range members {
			view := watcher.Present()
			if len(view) != len(members) || slices.ContainsFunc(members, func(m *sim.Member) bool { return !slices.Contains(view, m.Config.ID) }) {
				t.Fatalf("round %d: host %d sees %d members, not the %d that there are", round, watcher.Host, len(view), len(members))
			}
		}
	}
}
