package sim_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
)

// leaveTogether has some members leave at once, and returns how long it takes until
// they are gone and a survivor's message has reached all the others.
func (g *group) leaveTogether(leavers []*sim.Member, sender *sim.Member, spacing time.Duration) time.Duration {
	began, flushed := g.Now(), false
	for i, m := range leavers {
		g.After(time.Duration(i)*spacing, m.Leave)
	}
	g.RunUntil(time.Minute, time.Millisecond, func() bool {
		for _, m := range leavers {
			if m.Alive() {
				return false
			}
		}
		return true
	})
	g.publish(sender, nil)
	sender.Flush(func(lost bool) { flushed = !lost })
	g.RunUntil(time.Minute, time.Millisecond, func() bool { return flushed })
	return g.Now() - began
}

// It must not matter which members go: parents with their children, or the root with its heirs.
func TestMembersThatLeaveTogetherStallNobody(t *testing.T) {
	const members, rtt = 20, 2 * time.Millisecond
	var longest time.Duration
	defer func() { t.Logf("the longest departure took %v", longest) }()
	for seed := range 100 * groupsToTry() {
		random := rand.New(rand.NewPCG(seed, 0))
		neighbors := 3 + random.IntN(6)
		g := newGroup(t, sim.Config{
			Network: uniform{members, rtt}, Seed: seed, Jitter: 0.1,
			Configure: func(_ int, cfg *engine.Config) { cfg.MaxNeighbors = neighbors },
		})
		for host := range members {
			g.Start(host)
			g.Run(10 * time.Millisecond)
		}
		g.Run(time.Second)
		all := g.Members()
		if seed%2 == 0 { // otherwise the oldest go, who are at the top
			random.Shuffle(members, func(i, j int) { all[i], all[j] = all[j], all[i] })
		}
		g.publish(all[members-1], nil)
		n := 2 + random.IntN(members/2)
		took := g.leaveTogether(all[:n], all[members-1], time.Duration(random.IntN(4))*rtt/2)
		if longest = max(longest, took); took > 500*time.Millisecond {
			t.Errorf("seed %d: %d leavers took %v", seed, n, took)
		}
		for _, m := range g.Members() {
			if m != all[members-1] && g.account(m.Node, all[members-1].Node).Last() != 2 {
				t.Errorf("seed %d: %d leavers: Flush has returned, but host %d lacks the message", seed, n, m.Host)
				break
			}
		}
	}
}

func TestALeafThatHasSentNothingWaitsForNoSlowMember(t *testing.T) {
	g := chainOf(t, 3, func(_ int, cfg *engine.Config) { cfg.RetainBytes = 32 * smallLog })
	g.SetAccess(0, sim.Access{Down: 500e3})
	g.saturate(g.Member(1), 4*smallLog)
	g.Run(5 * time.Second)
	leaf := g.Member(2)
	leaf.Leave()
	if g.Run(100 * time.Millisecond); leaf.Alive() {
		t.Error("the leaf is still there")
	}
}
