package sim_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// uniform is a network in which every round trip takes the same time.
type uniform struct {
	hosts int
	rtt   time.Duration
}

func (u uniform) Hosts() int                   { return u.hosts }
func (u uniform) Delay(_, _ int) time.Duration { return u.rtt / 2 }

const lan = 200 * time.Microsecond

// narrowGroup has four neighbours at most, so that its tree has an interior.
func narrowGroup(t *testing.T, members int, rtt time.Duration, seed uint64, retain int) *group {
	g := newGroup(t, sim.Config{
		Network: uniform{members + 1, rtt}, Seed: seed, Jitter: 0.05,
		Configure: func(_ int, cfg *engine.Config) { cfg.MaxNeighbors, cfg.RetainBytes = 4, retain },
	})
	g.fill(members)
	return g
}

// cast picks a victim that forwards for others, and a leaf outside its subtree
// (unless it is the root).
func (g *group) cast(root bool) (victim, leaf *sim.Member) {
	g.t.Helper()
	for _, m := range g.Members() {
		if st := m.Status(); st.Root == root && (victim == nil || len(st.Children) > len(victim.Status().Children)) {
			victim = m
		}
	}
	for _, m := range g.Members() {
		if st := m.Status(); len(st.Children) == 0 && (root || st.Rootpath[1] != victim.Status().Rootpath[1]) {
			leaf = m
		}
	}
	if len(victim.Status().Children) == 0 || leaf == nil {
		g.t.Fatal("the tree is too flat")
	}
	return victim, leaf
}

func eachLoss(t *testing.T, rtts []time.Duration, test func(t *testing.T, rtt time.Duration, root bool, how string)) {
	for _, rtt := range rtts {
		for _, who := range []string{"interior", "root"} {
			for how := range strikes {
				t.Run(fmt.Sprintf("%v/%s/%s", rtt, who, how), func(t *testing.T) { test(t, rtt, who == "root", how) })
			}
		}
	}
}

var strikes = map[string]func(*sim.Member){"crash": (*sim.Member).Crash, "stop": (*sim.Member).Pause, "leave": (*sim.Member).Leave}

// The pause is the longest time between two messages at any survivor, in a
// stream of 1,000 a second. The rendezvous is down.
func TestRepairTime(t *testing.T) {
	eachLoss(t, []time.Duration{lan, 20 * time.Millisecond, 100 * time.Millisecond}, func(t *testing.T, rtt time.Duration, root bool, how string) {
		limit, worst := 300*time.Millisecond+4*rtt, time.Duration(0)
		if how == "leave" {
			limit = 20*time.Millisecond + 2*rtt
		}
		for seed := range groupsToTry() {
			g := narrowGroup(t, 16, rtt, seed, 32<<20)
			g.StopRendezvous()
			victim, sender := g.cast(root)
			g.stream(sender, time.Millisecond, 3*time.Second)
			g.Run(1500*time.Millisecond + time.Duration(seed)*13*time.Millisecond)
			g.longestPause = 0
			strikes[how](victim)
			g.Run(3 * time.Second)
			victim.Crash()
			g.wantEverything()
			worst = max(worst, g.longestPause)
		}
		if t.Logf("longest pause %v", worst.Round(time.Millisecond)); worst > limit {
			t.Errorf("the limit is %v", limit)
		}
	})
}

// Once the parent is dead, only the child's own messages are left on the link.
// Their slower pace must not pass for a reason to wait longer.
func TestAChildThatSendsMissesItsParentAsSoon(t *testing.T) {
	worst := func(childSends bool) (worst time.Duration) {
		for phase := range 12 {
			g := narrowGroup(t, 2, lan, 1, 32<<20)
			parent, child := g.Member(0), g.Member(1)
			g.stream(parent, 30*time.Millisecond, 4*time.Second)
			if childSends {
				g.stream(child, 70*time.Millisecond, 4*time.Second)
			}
			g.Run(3*time.Second + time.Duration(phase)*17*time.Millisecond)
			parent.Crash()
			crashed := g.Now()
			g.RunUntil(time.Second, time.Millisecond, func() bool { return child.Status().Root })
			worst = max(worst, g.Now()-crashed)
		}
		return worst
	}
	if silent, sending := worst(false), worst(true); sending > silent+20*time.Millisecond || silent > 300*time.Millisecond {
		t.Errorf("a child that sends takes %v to give up its parent, and a silent one %v", sending, silent)
	}
}

// stalling is a parent that streams to its child, and a way to hold it up.
func stalling(t *testing.T) (g *group, stall func(time.Duration) (suspectedAfter time.Duration)) {
	g = narrowGroup(t, 2, lan, 1, 32<<20)
	g.stream(g.Member(1), 10*time.Millisecond, time.Minute)
	g.Run(3 * time.Second)
	return g, func(d time.Duration) time.Duration {
		parent, start, before := g.Member(0), g.Now(), g.events[event.Suspected]
		parent.Pause()
		g.RunUntil(d, time.Millisecond, func() bool { return g.events[event.Suspected] > before })
		after := g.Now() - start
		g.Run(d - after)
		parent.Resume()
		return after
	}
}

// A link that is lost for a moment and then for good is how many outages begin.
func TestLoneFalseAlarmsHardlyDelayTheNext(t *testing.T) {
	g, stall := stalling(t)
	first := stall(700 * time.Millisecond)
	for range 4 {
		g.Run(3 * time.Second)
		stall(700 * time.Millisecond)
	}
	g.Run(time.Second)
	if last := stall(3 * time.Second); last > first+150*time.Millisecond {
		t.Errorf("the parent was missed after %v at first, and after %v in the end", first, last)
	}
}

func TestRepeatedFalseAlarmsMakeAChildPatient(t *testing.T) {
	g, stall := stalling(t)
	for range 10 {
		stall(700 * time.Millisecond)
		g.Run(300 * time.Millisecond)
	}
	if n := g.events[event.Suspected]; n > 4 {
		t.Errorf("%d of 10 stalls raised an alarm", n)
	}
}

// The sender could fill every log many times over while orphans re-attach.
func TestSaturatingSenderDoesNotOverrunOrphans(t *testing.T) {
	eachLoss(t, []time.Duration{lan, 20 * time.Millisecond}, func(t *testing.T, rtt time.Duration, root bool, how string) {
		const retain = 1 << 20
		g := narrowGroup(t, 10, rtt, 1, retain)
		victim, sender := g.cast(root)
		g.SetAccess(sender.Host, sim.Access{Up: 100e6})
		g.saturate(sender, 12*retain)
		g.RunUntil(10*time.Second, time.Millisecond, func() bool { return g.sent[sender]*bulk > 2*retain })
		strikes[how](victim)
		g.Run(15 * time.Second)
		victim.Crash()
		g.wantSent(sender, 12*retain)
		g.wantEverything()
	})
}

// Every member runs in fits, with stalls longer than a parent is given to answer.
func TestOverloadedMachineHasNoRepairStorm(t *testing.T) {
	const members = 200
	g := narrowGroup(t, members, lan, 1, 32<<20)
	random, until := rand.New(rand.NewPCG(1, 0)), g.Now()+10*time.Second
	for _, m := range g.Members() {
		var stall func()
		stall = func() {
			length := time.Duration(random.Int64N(int64(250 * time.Millisecond)))
			m.Pause()
			g.After(length, m.Resume)
			if g.Now() < until {
				g.After(length+5*time.Millisecond, stall)
			}
		}
		g.After(time.Duration(random.Int64N(int64(time.Second))), stall)
	}
	for at := range 1000 {
		g.After(time.Duration(at)*10*time.Millisecond, func() { g.publish(g.Member(at%4), []byte("tick")) })
	}
	g.Run(15 * time.Second)
	g.wantTree(5 * time.Second)
	g.wantEverything()
	if t.Logf("%d repairs", g.causes[event.Repair]); g.causes[event.Repair]+g.causes[event.Succession] > members/20 {
		t.Errorf("members that all lived were replaced: %v", g.causes)
	}
}

// In an idle group the root's children miss it at different times.
func TestAnHeirDoesNotJoinItsOwnOrphans(t *testing.T) {
	for seed := range uint64(12) {
		g := narrowGroup(t, 8, 20*time.Millisecond, seed, 32<<20)
		root, _ := g.cast(true)
		g.Run(time.Duration(seed) * 130 * time.Millisecond)
		root.Crash()
		g.Run(5 * time.Second)
		if g.wantTree(time.Second); g.causes[event.Merge] > 0 || g.events[event.BecameRoot] != 1 {
			t.Errorf("seed %d: %d merges and %d new roots", seed, g.causes[event.Merge], g.events[event.BecameRoot])
		}
	}
}
