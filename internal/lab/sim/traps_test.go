package sim_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const smallLog = 1 << 20

// chain is members in a row, 5 ms apart, with room for one more at the end.
func chain(t *testing.T, members int) *group {
	return chainOf(t, members, func(int, *engine.Config) {})
}

func chainOf(t *testing.T, members int, adjust func(host int, cfg *engine.Config)) *group {
	var row sim.Plane
	for i := range members + 1 {
		row = append(row, [2]float64{float64(i) * float64(5*time.Millisecond), 0})
	}
	g := newGroup(t, sim.Config{
		Network: row, Encode: true,
		Configure: func(host int, cfg *engine.Config) {
			cfg.MaxNeighbors, cfg.RetainBytes = 2, smallLog
			adjust(host, cfg)
		},
	})
	for host := range members {
		g.Start(host)
		g.Run(time.Second)
	}
	parents, err := g.Tree()
	for host := range members {
		if err != nil || parents[host] != host-1 {
			t.Fatalf("no chain: %v, %v", parents, err)
		}
	}
	return g
}

func TestOppositeSaturatingSendersDoNotDeadlock(t *testing.T) {
	g := chain(t, 5)
	ends := []*sim.Member{g.Member(0), g.Member(4)}
	for _, m := range ends {
		g.saturate(m, 8*smallLog)
	}
	g.Run(20 * time.Second)
	for _, m := range ends {
		g.wantSent(m, 8*smallLog)
	}
	g.wantEverything()
}

func TestSlowReaderSlowsTheSenderAndLosesNothing(t *testing.T) {
	g := chain(t, 3)
	sender, reader := g.Member(0), g.Member(2)
	g.publish(sender, nil) // a reader counts from its first Read
	g.Run(time.Second)
	reader.ReadEvery(200 * time.Millisecond)
	g.saturate(sender, 4*smallLog)
	g.RunUntil(time.Minute, 100*time.Millisecond, func() bool {
		if ahead := (g.sent[sender] - g.account(reader.Node, sender.Node).Last()) * bulk; ahead > smallLog/2 {
			t.Fatalf("the sender is %d bytes ahead of the reader", ahead)
		}
		if size := reader.Status().LogBytes; size > smallLog {
			t.Fatalf("the reader's log holds %d bytes", size)
		}
		return false
	})
	g.wantSent(sender, 4*smallLog)
	g.wantEverything()
}

func TestReaderThatStopsHoldsTheGroupOnlyUntilItsTimeout(t *testing.T) {
	g := chain(t, 3)
	sender, reader := g.Member(0), g.Member(1)
	g.publish(sender, nil)
	g.Run(time.Second)
	reader.ReadEvery(clock.Never)
	g.saturate(sender, 4*smallLog)
	g.Run(reader.Config.StallTimeout - time.Second)
	if g.sent[sender]*bulk > smallLog {
		t.Fatal("the sender was not held back")
	}
	g.Run(4 * time.Second)
	g.wantSent(sender, 4*smallLog)

	reader.ReadEvery(0)
	a, kept := g.account(reader.Node, sender.Node), uint64(smallLog/bulk)
	if read := a.Last() - a.Reported() - 1; a.Last() != g.sent[sender] || read > kept || read < kept-2 || g.unknown[reader] > 0 {
		t.Errorf("the reader is at %d of %d with %d lost; it should have the last %d", a.Last(), g.sent[sender], a.Reported(), kept)
	}
	reader.Crash()
	g.wantEverything()
}

func TestMemberThatNeverReadsStallsNobody(t *testing.T) {
	g := chain(t, 3)
	sender, deaf := g.Member(0), g.Member(1)
	deaf.ReadEvery(clock.Never)
	g.saturate(sender, 4*smallLog)
	g.Run(deaf.Config.StallTimeout / 4)
	g.wantSent(sender, 4*smallLog)
	deaf.Crash()
	g.wantEverything()
}

// meetNewcomer leaves the last of a chain cut off from all but a member that
// joined after a message which it missed.
func meetNewcomer(t *testing.T) (g *group, sender, orphan, newcomer *sim.Member) {
	g = chain(t, 3)
	sender, orphan = g.Member(0), g.Member(2)
	orphan.Pause()
	g.Run(10 * time.Second)
	g.publish(sender, []byte("early"))
	g.Run(time.Second)
	newcomer = g.Start(3)
	g.Run(5 * time.Second)
	g.account(newcomer.Node, sender.Node).Deliver(1, 1)
	return g, sender, orphan, newcomer
}

func TestMessagesThatNobodyHoldsBecomeAGapPromptly(t *testing.T) {
	g, sender, orphan, newcomer := meetNewcomer(t)
	g.Member(1).Crash()
	sender.Crash()
	orphan.Resume()
	g.wantTree(15 * time.Second)
	g.publish(newcomer, []byte("late"))
	g.Run(4 * time.Second)
	if a := g.account(orphan.Node, sender.Node); a.Reported() != 1 {
		t.Errorf("the orphan was told of %d lost messages, want 1", a.Reported())
	}
	g.wantEverything()
}

func TestEveryoneLeavesAtTheEndOfAStream(t *testing.T) {
	g := chain(t, 6)
	sender, members := g.Member(0), g.Members()
	g.SetAccess(5, sim.Access{Down: 1e6})
	const messages = 6
	g.saturate(sender, messages*bulk)
	// Each leaves the moment that it has the last message, long before the last host does.
	g.RunUntil(20*time.Second, time.Millisecond, func() bool {
		for _, m := range g.Members() {
			if g.sent[m] == messages || g.account(m.Node, sender.Node).Last() == messages {
				m.Leave()
			}
		}
		return len(g.Members()) == 0
	})
	for _, m := range members[1:] {
		if a := g.account(m.Node, sender.Node); m.Alive() || a.Last() != messages || a.Reported() > 0 {
			t.Errorf("host %d has %d messages, %d of them lost; still there: %t", m.Host, a.Last(), a.Reported(), m.Alive())
		}
	}
}

func TestSenderDiesInTheMiddleOfAMessage(t *testing.T) {
	const chunks, messages = 3, 4
	cutShort := 0
	for after := 10 * time.Millisecond; after < 200*time.Millisecond; after += 17 * time.Millisecond {
		g := chain(t, 5)
		sender := g.Member(2)
		g.SetAccess(1, sim.Access{Down: 10e6}) // one side is behind when the sender dies
		var send func()
		send = func() {
			if g.publish(sender, make([]byte, chunks*wire.MaxPayload)); g.sent[sender] < messages {
				sender.WhenReady(send)
			}
		}
		send()
		g.Run(after)
		sender.Crash()
		g.Run(10 * time.Second)
		want := *g.account(g.Member(0).Node, sender.Node)
		for _, m := range g.Members() {
			if a := g.account(m.Node, sender.Node); a.Last() != want.Last() || a.Reported() > 0 || a.bytes != a.Last()*chunks*wire.MaxPayload {
				t.Errorf("death after %v: host %d has %+v, host 0 %+v", after, m.Host, *a, want)
			}
		}
		if want.Last() > 0 && want.Last() < g.sent[sender] {
			cutShort++
		}
	}
	if cutShort == 0 {
		t.Error("no death came between a whole message and part of one")
	}
}

// The driver's clock counts sleep, so a member that wakes sees it jump. Whatever
// the others have forgotten by then, it must not hand them old messages as new.
func TestMarksExpireLaterThanTheirMessages(t *testing.T) {
	for _, sleep := range []time.Duration{time.Minute, 59 * time.Minute, 61 * time.Minute, 130 * time.Minute} {
		t.Run(sleep.String(), func(t *testing.T) {
			g := chain(t, 3)
			awake, sender, laptop := g.Member(0), g.Member(1), g.Member(2)
			g.stream(sender, 100*time.Millisecond, time.Second)
			g.Run(2 * time.Second)
			sender.Leave()
			g.Run(2 * time.Second)
			laptop.Pause()
			g.Run(sleep)
			// Only the root's own mark, which it keeps fresh, may remain.
			forgotten := sleep > 2*time.Hour
			if marks := awake.Status().Senders; forgotten && marks > 1 {
				t.Errorf("%d marks are still held", marks)
			}
			laptop.Resume()
			g.wantTree(time.Minute)
			g.Run(5 * time.Second)
			if a := g.account(awake.Node, sender.Node); a.Last() != 10 || a.bytes != 10*uint64(len("tick")) || a.Reported() > 0 {
				t.Errorf("after the wake-up: %+v", *a)
			}
			if !forgotten && len(g.unknown) > 0 {
				t.Error("a loss of unknown extent was reported, though the marks show that there was none")
			}
		})
	}
}

// A sender that is still there shows that a sleeper has nothing new for the group.
func TestWakingAfterANightAlarmsNobodyElse(t *testing.T) {
	g := chain(t, 3)
	sender, laptop := g.Member(1), g.Member(2)
	g.stream(sender, time.Minute, 8*time.Hour)
	g.Run(10 * time.Minute)
	laptop.Pause()
	g.Run(8 * time.Hour)
	laptop.Resume()
	g.wantTree(time.Minute)
	g.Run(5 * time.Second)
	if a := g.account(laptop.Node, sender.Node); a.Last() != g.sent[sender] || a.Reported() == 0 || len(g.unknown) > 0 {
		t.Errorf("the laptop has %+v of %d; %d members were told of a loss of unknown extent", *a, g.sent[sender], len(g.unknown))
	}
}

// The story in testdata/fetch.txt has an orphan land on a newcomer; here it is
// a root that merges.
func TestMergingRootFetchesWhatANewcomerNeverHad(t *testing.T) {
	g, sender, away, _ := meetNewcomer(t)
	g.Member(1).Crash()
	g.Cut(away.Host, sender.Host)
	away.Resume()
	g.RunUntil(15*time.Second, time.Millisecond, func() bool { return g.causes[event.Merge] > 0 })
	g.Heal()
	g.wantTree(10 * time.Second)
	g.Run(3 * time.Second)
	if g.events[event.Fetched] == 0 {
		t.Error("nobody fetched")
	}
	g.wantEverything()
}
