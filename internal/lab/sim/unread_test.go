package sim_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/event"
)

func TestANeighbourThatStopsReadingIsGivenUp(t *testing.T) {
	for name, send := range map[string]func(*group, *sim.Member){
		"the window fills": func(g *group, m *sim.Member) { g.saturate(m, 8*smallLog) },
		"a trickle fits":   func(g *group, m *sim.Member) { g.stream(m, time.Second, time.Minute) },
	} {
		t.Run(name, func(t *testing.T) {
			g := chain(t, 3)
			g.Run(time.Minute)
			g.Member(2).StopReading()
			send(g, g.Member(0))
			g.Run(20 * time.Second)
			if g.events[event.NotReading] == 0 {
				t.Error("the neighbour has not been found out")
			}
			g.Run(time.Minute)
			g.wantTree(time.Second)
			if a := g.account(g.Member(2).Node, g.Member(0).Node); a.Last() != g.sent[g.Member(0)] || !g.Member(0).CanPublish() {
				t.Errorf("the sender is held back, or the neighbour is at message %d of %d", a.Last(), g.sent[g.Member(0)])
			}
		})
	}
}

// Each batch takes longer than a neighbour gets for its answer.
func TestAThinLinkIsNotTakenForAnUnreadOne(t *testing.T) {
	g := chainOf(t, 2, func(_ int, cfg *engine.Config) { cfg.RetainBytes, cfg.RetainFor = 32<<20, time.Hour })
	g.SetAccess(1, sim.Access{Down: 16_000, Queue: time.Second})
	for range 3 {
		g.publish(g.Member(0), make([]byte, 60<<10))
	}
	g.Run(4 * time.Minute)
	if g.events[event.NotReading] > 0 || g.events[event.LinkLost] > 0 {
		t.Errorf("events: %v", g.events)
	}
	g.wantEverything()
}
