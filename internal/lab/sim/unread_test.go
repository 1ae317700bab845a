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

func TestAThinLinkIsNotTakenForAnUnreadOne(t *testing.T) {
	for name, c := range map[string]struct {
		fastFor time.Duration
		rate    int64
		volume  int
	}{
		"a batch takes longer than an answer may": {0, 16_000, 4 * bulk},
		"it turns thin, and loses a large window": {time.Second, 200_000, 8 << 20},
	} {
		t.Run(name, func(t *testing.T) {
			g := chainOf(t, 2, func(_ int, cfg *engine.Config) { cfg.RetainBytes, cfg.RetainFor = 32<<20, time.Hour })
			g.SetAccess(1, sim.Access{Down: 50_000_000})
			g.After(c.fastFor, func() { g.SetAccess(1, sim.Access{Down: c.rate}) })
			g.saturate(g.Member(0), c.volume)
			g.Run(6 * time.Minute)
			if g.events[event.NotReading] > 0 || g.events[event.LinkLost] > 0 {
				t.Errorf("events: %v", g.events)
			}
			g.wantSent(g.Member(0), uint64(c.volume))
			g.wantEverything()
		})
	}
}
