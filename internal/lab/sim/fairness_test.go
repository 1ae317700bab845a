package sim_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// These stories are about one guarantee: no member's settings or doings cost another a message.

func TestAMemberThatRetainsLittleLimitsTheWindow(t *testing.T) {
	g := chainOf(t, 3, func(host int, cfg *engine.Config) {
		if host != 1 {
			cfg.RetainBytes = 32 * smallLog
		}
	})
	g.SetAccess(2, sim.Access{Down: 20e6})
	g.saturate(g.Member(0), 10*smallLog)
	g.Run(20 * time.Second)
	g.wantSent(g.Member(0), 10*smallLog)
	if g.wantEverything(); g.events[event.Fetched] > 0 {
		t.Error("the member in the middle was overrun")
	}
}

func TestWhatAParentHasLetGoIsFetchedFromOthers(t *testing.T) {
	for name, stint := range map[string]func(*engine.Config){
		"bytes": func(cfg *engine.Config) { cfg.RetainBytes = smallLog },
		"time":  func(cfg *engine.Config) { cfg.RetainFor = time.Second },
	} {
		for _, away := range []int{2, 3} { // with a second such member between, or without
			g := chainOf(t, 4, func(host int, cfg *engine.Config) {
				if cfg.RetainBytes = 8 * smallLog; host == 1 || host == 2 {
					stint(cfg)
				}
			})
			for host := away; host < 4; host++ {
				g.Member(host).Pause()
			}
			g.Run(10 * time.Second)
			g.saturate(g.Member(0), 3*smallLog)
			g.Run(5 * time.Second)
			g.Member(2).Resume()
			g.Member(3).Resume()
			g.wantTree(20 * time.Second)
			g.Run(10 * time.Second)
			if a := g.account(g.Member(3).Node, g.Member(0).Node); a.Last() != 3*smallLog/bulk || a.Reported() > 0 {
				t.Errorf("behind members short of %s, with those from %d on away, the last has %+v", name, away, *a)
			}
		}
	}
}

func TestRetentionWaitsForAMemberOnAThinLink(t *testing.T) {
	g := chainOf(t, 3, func(_ int, cfg *engine.Config) { cfg.RetainBytes, cfg.RetainFor = 16*smallLog, 20*time.Second })
	sender := g.Member(0)
	g.saturate(sender, smallLog) // opens the window
	g.Run(500 * time.Millisecond)
	g.SetAccess(2, sim.Access{Down: 400e3})
	g.saturate(sender, 3*smallLog)
	g.Run(40 * time.Second)
	g.Member(1).Crash()
	g.Run(time.Minute)
	g.wantSent(sender, 4*smallLog)
	g.wantEverything()
	if g.Run(2 * time.Minute); sender.Status().LogBytes > 0 {
		t.Error("the messages do not expire once everybody has them")
	}
}

// A reader that was left behind has a backlog, which the sender must not sit out.
func TestSendersGoOnAsSoonAsAReaderDoes(t *testing.T) {
	for _, stop := range []time.Duration{6 * time.Second, 12 * time.Second} {
		g := chainOf(t, 3, func(_ int, cfg *engine.Config) { cfg.RetainBytes = 16 * smallLog })
		sender, reader, other := g.Member(0), g.Member(2), g.Member(1)
		g.SetAccess(0, sim.Access{Up: 100e6})
		reader.ReadEvery(30 * time.Millisecond)
		g.saturate(sender, 1000*smallLog)
		g.Run(5 * time.Second)
		reader.ReadEvery(clock.Never)
		g.Run(stop)
		reader.ReadEvery(30 * time.Millisecond)
		for range 10 {
			before := g.account(other.Node, sender.Node).Last()
			if g.Run(time.Second); g.account(other.Node, sender.Node).Last() == before {
				t.Fatalf("after a stop of %v, the others pause while the reader reads", stop)
			}
		}
	}
}

func TestEachSenderWaitsForAStoppedReaderAsLongAsItWill(t *testing.T) {
	const brief = 2 * time.Second
	g := chainOf(t, 4, func(host int, cfg *engine.Config) {
		if cfg.RetainBytes, cfg.StallTimeout = 8*smallLog, time.Hour; host == 1 {
			cfg.StallTimeout = brief
		}
	})
	patient, hasty, reader := g.Member(0), g.Member(1), g.Member(3)
	g.publish(patient, nil)
	g.Run(time.Second)
	reader.ReadEvery(clock.Never)
	g.saturate(patient, 30*smallLog)
	g.saturate(hasty, 2*smallLog)
	if g.Run(brief - 100*time.Millisecond); g.sent[hasty]*bulk >= 2*smallLog {
		t.Fatal("the reader holds nobody back")
	}
	g.Run(brief)
	g.wantSent(hasty, 2*smallLog)
	g.Run(time.Minute)
	reader.ReadEvery(0)
	g.Run(30 * time.Second)
	g.wantSent(patient, 30*smallLog)
	g.wantEverything()
}

func TestACrowdOfSendersOverrunsNobody(t *testing.T) {
	const senders, each = 60, 4 * bulk
	g := narrowGroup(t, senders+1, 4*time.Millisecond, 1, smallLog)
	slow := g.Member(senders)
	g.publish(g.Member(0), nil)
	g.Run(time.Second)
	slow.ReadEvery(40 * time.Millisecond)
	for host := range senders {
		g.saturate(g.Member(host), each)
	}
	g.Run(30 * time.Second)
	for host := range senders {
		g.wantSent(g.Member(host), each)
	}
	g.wantEverything()
}

func TestAMemberThatSendsLosesNothingThatItReadsSlowly(t *testing.T) {
	g := chain(t, 2)
	g.Member(0).ReadEvery(50 * time.Millisecond)
	for _, m := range g.Members() {
		g.saturate(m, 10*smallLog)
	}
	g.Run(30 * time.Second)
	g.wantSent(g.Member(1), 10*smallLog)
	g.wantEverything()
}

func TestACrashLoopStopsNoSender(t *testing.T) {
	g := narrowGroup(t, 3, 20*time.Millisecond, 1, 32<<20)
	sender := g.Member(0)
	for at := time.Duration(0); at < time.Minute; at += 700 * time.Millisecond {
		g.After(at, func() { g.Start(3) })
	}
	for at := time.Duration(0); at < time.Minute; at += 20 * time.Millisecond {
		g.After(at, func() { g.publish(sender, make([]byte, 1000)) })
	}
	// The first crash stops the sender, whose window is still small; no later one may.
	if g.latecomers = true; !g.RunUntil(time.Minute, time.Second, func() bool { return g.sent[sender] > 2500 }) {
		t.Errorf("%d of 3000 messages were sent", g.sent[sender])
	}
}

// It would fetch what its parent has let go, fall behind meanwhile, and fetch again.
func TestAThinPassiveMemberThatRetainsMoreHoldsUpNoFlush(t *testing.T) {
	g := chainOf(t, 3, func(host int, cfg *engine.Config) {
		if host == 2 {
			cfg.Passive, cfg.RetainBytes = true, 4*smallLog
		}
	})
	g.SetAccess(2, sim.Access{Down: 4e6})
	sender, flushed := g.Member(0), false
	for at := time.Duration(0); at < 15*time.Second; at += 20 * time.Millisecond {
		g.After(at, func() { g.publish(sender, make([]byte, bulk)) })
	}
	g.Run(8 * time.Second)
	sender.Flush(func(lost bool) { flushed = !lost })
	if g.Run(4 * time.Second); !flushed {
		t.Error("the Flush waits for the traffic to end")
	}
}

func TestNoClockMakesAMemberSkipMessages(t *testing.T) {
	for name, upset := range map[string]func(*sim.Member){
		"a step forward":      func(m *sim.Member) { m.StepClock(3 * time.Hour); m.Pause() },
		"sleep":               func(m *sim.Member) { m.Suspend(true) },
		"an unnoticed freeze": func(m *sim.Member) { m.Suspend(false) },
	} {
		for host := range 3 {
			t.Run(name, func(t *testing.T) {
				g := chain(t, 3)
				sender, victim := g.Member((host+1)%3), g.Member(host)
				g.publish(victim, nil)
				upset(victim)
				g.stream(sender, time.Second, 20*time.Second)
				g.Run(30 * time.Second)
				victim.Resume()
				g.wantTree(20 * time.Second)
				g.Run(5 * time.Second)
				g.wantEverything()
			})
		}
	}
}
