package refinement_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// visited is a group at rest. Its last host has left, and counts as a thousand
// members, so each of its visits makes the sums jump as a large subtree's move does.
func visited(t *testing.T) (g *group, visit func(time.Duration)) {
	const guest = 24
	g = newGroup(t, sim.Config{Network: topology.Internet(guest+1, 2), Configure: func(host int, cfg *engine.Config) {
		if host == guest {
			cfg.Audience = 1000
		}
	}})
	g.Member(guest).Leave()
	g.rest(4 * time.Minute)
	return g, func(d time.Duration) {
		m := g.Start(guest)
		g.Run(d)
		m.Leave()
	}
}

func TestOnlyALastingChangeWakesTheGroup(t *testing.T) {
	g, visit := visited(t)
	probesAfter := func(stay time.Duration) int {
		visit(stay)
		g.rest(10 * time.Second)
		g.probes = 0
		g.rest(time.Minute)
		return g.probes
	}
	if brief, lasting := probesAfter(1800*time.Millisecond), probesAfter(10*time.Second); brief > lasting/4 {
		t.Errorf("%d probes in a minute after a brief change, and %d after a lasting one", brief, lasting)
	}
}

func TestNobodyMovesWhileTheSumsJump(t *testing.T) {
	g, visit := visited(t)
	talk := func(m *sim.Member) { m.Publish(make([]byte, 100)) }
	g.sender = 23
	visit(10 * time.Second) // wakes everybody
	for i := range 20 {
		if i == 2 {
			clear(g.attached)
		}
		g.during(time.Second, time.Second/4, talk)
		visit(1500 * time.Millisecond)
	}
	if n := g.attached[event.Refine]; n > 0 {
		t.Errorf("%d moves were priced by sums that jump", n)
	}
	if g.during(time.Minute, time.Second/4, talk); g.attached[event.Refine] == 0 {
		t.Error("nobody moved once the sums were steady")
	}
}
