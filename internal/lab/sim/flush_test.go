package sim_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// flushHonestly sends a message, and checks that Flush succeeds only if some member gets it.
func (g *group) flushHonestly(sender *sim.Member, meanwhile func()) (lost bool) {
	g.t.Helper()
	g.publish(sender, []byte("x"))
	done := false
	sender.Flush(func(l bool) {
		done, lost = true, l
		for _, m := range g.Members() {
			if a := g.account(m.Node, sender.Node); lost || a.Last() > a.Reported() {
				return
			}
		}
		g.t.Error("Flush succeeded, but nobody has the message")
	})
	meanwhile()
	if !g.RunUntil(time.Minute, time.Second, func() bool { return done }) {
		g.t.Fatal("Flush does not end")
	}
	return lost
}

func TestFlushWaitsWhileOthersAreKnownToLive(t *testing.T) {
	for host := range 3 {
		for apart, want := range map[time.Duration]bool{time.Minute: false, 3 * time.Minute: true} {
			g := chain(t, 3)
			g.Run(time.Minute) // the rendezvous knows only the root by now
			g.Partition(host)
			lost := g.flushHonestly(g.Member(host), func() { g.Run(apart); g.Heal() })
			if lost != want || g.events[event.Apart] == 0 {
				t.Errorf("host %d, apart for %v: lost is %t, and %d members said that the group is split", host, apart, lost, g.events[event.Apart])
			}
		}
	}
}

// The link to the dead parent is still there when the new one comes up.
func TestFlushFailsForAMessageThatExpiresDuringARepair(t *testing.T) {
	g := newGroup(t, sim.Config{
		Network:   uniform{3, 400 * time.Millisecond},
		Configure: func(_ int, cfg *engine.Config) { cfg.MaxNeighbors, cfg.RetainFor = 2, time.Second },
	})
	for host := range 3 {
		g.Start(host)
		g.Run(5 * time.Second)
	}
	parents, _ := g.Tree()
	g.Member(parents[2]).Crash()
	if !g.flushHonestly(g.Member(2), func() {}) {
		t.Error("the repair was quick enough to test nothing")
	}
}

func TestAFounderAtAYoungRendezvousVouchesForNothingYet(t *testing.T) {
	for seed := range uint64(6) {
		g := settledGroup(t, 3, seed)
		g.Run(time.Duration(seed) * 1700 * time.Millisecond)
		g.StartRendezvous()
		g.FailHandshakes(3, seed%2 == 0)
		job := g.Start(3)
		if g.Run(50 * time.Millisecond); job.Status().Root {
			g.flushHonestly(job, func() { g.Run(40 * time.Second); g.FailHandshakes(3, false) })
		}
	}
}

func TestANewcomerThatCannotLinkFoundsNoTree(t *testing.T) {
	g := settledGroup(t, 2, 1)
	g.FailHandshakes(2, true)
	g.Start(2)
	if g.Run(time.Minute); g.events[event.BecameRoot] > 0 || g.causes[event.Handshake] == 0 {
		t.Errorf("events: %v, causes: %v", g.events, g.causes)
	}
}

func TestFlushCoversAChildThatIsSentToItsOwnParent(t *testing.T) {
	for after := time.Duration(0); after < 60*time.Millisecond; after += time.Millisecond {
		g := chainOf(t, 2, func(_ int, cfg *engine.Config) { cfg.MaxNeighbors = 4 })
		g.Member(1).Redirect(g.Member(0))
		g.Run(after)
		g.SetAccess(1, sim.Access{Down: 1e6})
		g.publish(g.Member(0), make([]byte, bulk))
		g.Member(0).Flush(func(bool) { g.wantEverything() })
		g.Run(time.Second)
	}
}
