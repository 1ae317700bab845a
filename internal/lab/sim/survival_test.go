package sim_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire/event"
)

var seeds = flag.Uint64("seeds", 3, "how many groups each test of repair or survival tries")

func groupsToTry() uint64 {
	if testing.Short() {
		return 1
	}
	return *seeds
}

// eachWay runs a test on a few seeds, with the rendezvous up and down.
func eachWay(t *testing.T, members int, test func(t *testing.T, g *group, seed uint64)) {
	for _, down := range []bool{false, true} {
		for seed := range groupsToTry() {
			t.Run(fmt.Sprintf("rendezvous down %t/seed %d", down, seed), func(t *testing.T) {
				g := settledGroup(t, members, seed)
				if down {
					g.StopRendezvous()
				}
				test(t, g, seed)
			})
		}
	}
}

func TestHalfDieAtOnce(t *testing.T) {
	eachWay(t, 200, func(_ *testing.T, g *group, seed uint64) {
		order := rand.New(rand.NewPCG(seed, 0)).Perm(200)
		for _, host := range order[97:103] {
			g.stream(g.Member(host), 100*time.Millisecond, 4*time.Second)
		}
		g.Run(time.Second)
		for _, host := range order[:100] {
			g.Member(host).Crash()
		}
		g.wantTree(5 * time.Second)
		g.Run(5 * time.Second)
		g.wantEverything()
	})
}

func TestShortPartitionLosesNothing(t *testing.T) {
	eachWay(t, 40, func(_ *testing.T, g *group, seed uint64) {
		for _, host := range []int{3, 11, 25, 39} {
			g.stream(g.Member(host), 200*time.Millisecond, 24*time.Second)
		}
		g.Run(time.Second)
		g.Partition(hostRange(0, 20)...)
		g.Run(20*time.Second + time.Duration(seed%7)*300*time.Millisecond) // at any point between two retries
		g.Heal()
		g.wantTree(5 * time.Second)
		g.Run(3 * time.Second)
		g.wantEverything()
	})
}

func TestLongPartitionEndsInExactGaps(t *testing.T) {
	eachWay(t, 12, func(t *testing.T, g *group, _ uint64) {
		const apart, side = 10 * time.Minute, 6
		senders := []*sim.Member{g.Member(2), g.Member(9)}
		g.Partition(hostRange(0, side)...)
		for _, m := range senders {
			g.stream(m, time.Second, apart)
		}
		g.Run(apart)
		g.Heal()
		healed := g.Now()
		g.wantTree(40 * time.Second)
		g.Run(2 * time.Second)
		for _, sender := range senders {
			for _, m := range g.Members() {
				a := g.account(m.Node, sender.Node)
				// A message a second, so seconds past retention count the lost.
				least := uint64((apart - m.Config.RetainFor).Seconds()) - 1
				most := least + uint64((g.Now() - healed).Seconds()) + 2
				if m.Host < side == (sender.Host < side) {
					least, most = 0, 0
				}
				if m != sender && (a.Last() != g.sent[sender] || a.Reported() < least || a.Reported() > most || g.unknown[m] > 0) {
					t.Errorf("host %d has %d of the %d messages of host %d with %d lost, want %d to %d; %d gaps of unknown extent",
						m.Host, a.Last(), g.sent[sender], sender.Host, a.Reported(), least, most, g.unknown[m])
				}
			}
		}
	})
}

func TestSuspendedMemberComesBack(t *testing.T) {
	eachWay(t, 20, func(t *testing.T, g *group, seed uint64) {
		parents, _ := g.Tree()
		// By seed: a member, its parent, or the one above.
		host := 19
		for range seed % 3 {
			host = max(parents[host], 0)
		}
		g.stream(g.Member((host+7)%20), 500*time.Millisecond, 65*time.Second)
		g.stream(g.Member(host), 500*time.Millisecond, 65*time.Second)
		g.Run(time.Second)
		g.Member(host).Pause()
		g.Run(time.Minute)
		g.Member(host).Resume()
		g.wantTree(5 * time.Second)
		g.Run(5 * time.Second)
		g.wantEverything()
	})
}

func TestGroupRegistersWithAnEmptyRendezvous(t *testing.T) {
	g := newGroup(t, sim.Config{Network: sim.NewPlane(6, 10*time.Millisecond, 1)})
	for host := range 5 {
		g.Start(host)
	}
	g.Run(5 * time.Second)
	g.StopRendezvous()
	g.Run(time.Minute)
	g.StartRendezvous()
	g.Run(2 * time.Second)
	clear(g.events)
	g.Start(5)
	g.wantTree(time.Second)
	if g.events[event.BecameRoot] > 0 {
		t.Error("the newcomer founded a tree; it should have been shown the old one")
	}
}

func TestNewcomerAtAJustRestartedRendezvousMerges(t *testing.T) {
	g := settledGroup(t, 10, 1)
	g.StartRendezvous()
	newcomer := g.Start(10)
	g.Run(100 * time.Millisecond)
	if !newcomer.Status().Root {
		t.Fatal("the newcomer did not found a second tree")
	}
	g.stream(newcomer, 100*time.Millisecond, time.Second)
	g.stream(g.Member(4), 100*time.Millisecond, time.Second)
	g.wantTree(12 * time.Second)
	g.Run(2 * time.Second)
	g.wantEverything()
}

func TestCutBeyondTheMarksIsAGapOfUnknownExtent(t *testing.T) {
	g := settledGroup(t, 3, 1)
	away, sender := g.Member(2), g.Member(1)
	g.stream(sender, time.Second, 10*time.Second)
	g.Run(5 * time.Second)
	g.Partition(away.Host)
	g.Run(10 * time.Second)
	sender.Leave()
	g.Run(90 * time.Minute)
	g.Heal()
	g.wantTree(time.Minute)
	g.Run(2 * time.Second)
	if got := g.account(away.Node, sender.Node).Last(); got >= g.sent[sender] || g.unknown[away] == 0 {
		t.Errorf("the member has %d of %d messages and was told of %d gaps of unknown extent", got, g.sent[sender], g.unknown[away])
	}
}

func TestOutsideSenderReachesAGroupBehindNAT(t *testing.T) {
	g := newGroup(t, sim.Config{
		Network:   sim.NewPlane(3, 10*time.Millisecond, 1),
		Configure: func(host int, cfg *engine.Config) { cfg.Outside = host == 2 },
	})
	g.Translate(0)
	g.Translate(1)
	g.fill(2)
	sender := g.Start(2)
	g.Run(time.Second)
	if !g.publish(sender, []byte("hello")) {
		t.Fatal("the sender found no way in")
	}
	g.Run(time.Second)
	g.wantEverything()
}
