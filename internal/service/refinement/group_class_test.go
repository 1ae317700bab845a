package refinement_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/refine"
)

// classOf makes the founder, host 0, one of the lowest.
func classOf(host int) wire.Class { return wire.Class(host%3 - 1) }

func (g *group) wantClassOrder() {
	g.t.Helper()
	for host, parent := range g.tree() {
		if parent >= 0 && classOf(parent) < classOf(host) {
			g.t.Errorf("at %v, host %d hangs below host %d, of a lower class", g.Now(), host, parent)
		}
	}
}

func TestClassesFallFromTheRoot(t *testing.T) {
	for name, network := range map[string]sim.Network{"WAN": topology.Internet(45, 5), "LAN": sim.NewPlane(45, 400*time.Microsecond, 1)} {
		t.Run(name, func(t *testing.T) {
			g := newGroup(t, sim.Config{Network: network, Encode: true, Configure: func(host int, cfg *engine.Config) {
				cfg.Class, cfg.MaxNeighbors = classOf(host), 4
			}})
			g.sender = 44
			g.stream(10 * time.Second)
			g.wantClassOrder()
			for host := 2; host < 30; host += 3 { // two thirds of the top class
				g.Member(host).Crash()
			}
			g.stream(20 * time.Second)
			g.wantClassOrder()
			g.rest(3 * time.Minute)
			g.rest(3 * time.Minute)
			g.wantStill()
			g.wantClassOrder()
		})
	}
}

// The way back up is shut, since the member avoids the parent that it has fled.
func TestMemberThatFledBelowALowerClassFindsAnotherPlace(t *testing.T) {
	const fugitive, equal = 1, 4
	classes := []wire.Class{1, 0, -1, -1, 0}
	for _, policy := range []refine.Policy{refine.Cost, refine.Yoid} {
		t.Run(fmt.Sprint("policy ", policy), func(t *testing.T) {
			g := newGroup(t, sim.Config{Network: sim.NewPlane(5, 400*time.Microsecond, 1), Configure: func(host int, cfg *engine.Config) {
				cfg.Class, cfg.Policy = classes[host], policy
			}})
			g.Member(equal).Leave()
			g.SetAccess(fugitive, sim.Access{Loss: 0.15})
			for g.tree()[fugitive] == 0 && g.Now() < time.Minute {
				g.stream(time.Second)
			}
			g.SetAccess(fugitive, sim.Access{})
			if parent := g.tree()[fugitive]; classes[parent] >= 0 {
				t.Fatalf("it hangs below host %d, and not a lower class", parent)
			}
			g.Start(equal)
			g.rest(time.Second)
			g.Member(equal).Redirect(g.Member(0))
			g.stream(time.Minute)
			if parent := g.tree()[fugitive]; parent != equal {
				t.Errorf("it hangs below host %d", parent)
			}
		})
	}
}

// layers are the bytes of a stream's three datagrams, sent 20 times a second:
// 32, 96 and 160 kbit/s.
var layers = [...]int{200, 600, 1000}

// layerLoss is the worst loss, in percent, of any thin member's base layer, and of
// any layer at a member of the top class.
type layerLoss struct{ thinBase, top float64 }

// phases are the stream's first minute, in which the tree adapts, and the next two.
var phases = [...]time.Duration{time.Minute, 2 * time.Minute}

// streamLayers sends to a group whose lowest class is on links of 128 kbit/s, and
// raises worst to the losses that it finds.
func streamLayers(seed uint64, classes, priorities bool, worst *[len(phases)]layerLoss) {
	const members, sender, interval = 30, 29, 50 * time.Millisecond
	var got [len(phases) + 1][members][len(layers)]int
	s := sim.New(sim.Config{
		Network: topology.Internet(members, seed), Seed: seed, Jitter: 0.1,
		Configure: func(host int, cfg *engine.Config) {
			if classes {
				cfg.Class = classOf(host)
			}
		},
		OnDatagram: func(m *sim.Member, d *wire.Datagram) { got[d.Data[0]][m.Host][d.Data[1]]++ },
	})
	for host := range members {
		if classOf(host) < 0 {
			s.SetAccess(host, sim.Access{Up: 128e3, Down: 128e3, Queue: 500 * time.Millisecond})
		}
		m := s.Start(host)
		for layer := range layers {
			m.Subscribe(fmt.Sprint(layer), true)
		}
		s.Run(300 * time.Millisecond)
	}
	s.Run(5 * time.Second)
	for phase, length := range append(phases[:], 10*time.Second) {
		for range length / interval {
			for layer, size := range layers {
				d := wire.Datagram{Channel: fmt.Sprint(layer), Data: make([]byte, size)}
				if d.Data[0], d.Data[1] = byte(phase), byte(layer); priorities {
					d.Priority = int8(1 - layer)
				}
				s.Member(sender).SendDatagram(d)
			}
			s.Run(interval)
		}
	}
	for phase, length := range phases {
		for host, counts := range got[phase] {
			loss := func(count int) float64 { return 100 - 100*float64(count)/float64(length/interval) }
			if w := &worst[phase]; classOf(host) < 0 {
				w.thinBase = max(w.thinBase, loss(counts[0]))
			} else if classOf(host) > 0 && host != sender {
				w.top = max(w.top, loss(slices.Min(counts[:])))
			}
		}
	}
}

func TestLayeredStream(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ classes, priorities bool }{{true, true}, {false, true}, {false, false}} {
		var worst [len(phases)]layerLoss
		for seed := range uint64(3) {
			streamLayers(seed+1, c.classes, c.priorities, &worst)
		}
		t.Logf("%+v: first minute %.1f, afterwards %.1f", c, worst[0], worst[1])
		if kept := worst[1].thinBase < 1; kept != c.priorities {
			t.Error("want the base layer at under 1% loss with priorities, and only with them")
		}
		if whole := worst[0].top+worst[1].top == 0; whole != c.classes {
			t.Error("want the top class to get all with classes, and only with them")
		}
	}
}
