package torture

import (
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

type plantedFault struct {
	name     string
	caughtBy Check
	needs    func(plan) bool // of a seed, for the fault to show
	plant    func(*saboteur)
}

func anyPlan(plan) bool        { return true }
func hasDatagrams(p plan) bool { return p.bursts > 0 }
func saturates(p plan) bool    { return p.saturating }

var planted = []plantedFault{
	{"a bit of a message flips", Intact, anyPlan, func(s *saboteur) {
		s.deliveries(func(_ *sim.Member, d flood.Delivery) []flood.Delivery {
			if len(d.Batch) > 0 {
				d.Batch[len(d.Batch)-1] ^= 1
			}
			return list(d)
		})
	}},
	{"a message comes back to its sender", Intact, anyPlan, func(s *saboteur) {
		s.deliveries(func(_ *sim.Member, d flood.Delivery) []flood.Delivery {
			if sender := s.member(d.From.Node); sender != nil {
				s.honest.OnDelivery(sender, d)
			}
			return list(d)
		})
	}},
	{"a datagram changes its channel", Intact, hasDatagrams, func(s *saboteur) {
		s.datagrams(func(d wire.Datagram) []wire.Datagram {
			d.Channel += "x"
			return list(d)
		})
	}},
	{"messages come twice", NoDuplicate, anyPlan, func(s *saboteur) {
		s.deliveries(func(_ *sim.Member, d flood.Delivery) []flood.Delivery { return list(d, d) })
	}},
	{"datagrams come twice", NoDuplicate, hasDatagrams, func(s *saboteur) {
		s.datagrams(func(d wire.Datagram) []wire.Datagram { return list(d, d) })
	}},
	{"a newcomer gets an older message after its first", SenderOrder, anyPlan, olderAfterFirst},
	{"a message waits for one of another sender", CausalOrder, func(p plan) bool { return p.senders > 1 }, overtake},
	{"each sender's second message vanishes", NoSilentLoss, anyPlan, func(s *saboteur) {
		s.deliveries(func(_ *sim.Member, d flood.Delivery) []flood.Delivery {
			return slices.DeleteFunc(list(d), func(d flood.Delivery) bool { return d.First == 2 })
		})
	}},
	{"gaps go unreported", NoSilentLoss, func(p plan) bool { return p.retainFor < time.Minute }, func(s *saboteur) {
		s.deliveries(func(_ *sim.Member, d flood.Delivery) []flood.Delivery {
			return slices.DeleteFunc(list(d), func(d flood.Delivery) bool { return d.Lost })
		})
	}},
	{"messages turn into gaps", NoNeedlessGap, anyPlan, func(s *saboteur) {
		s.deliveries(func(_ *sim.Member, d flood.Delivery) []flood.Delivery { return list(asGap(d)) })
	}},
	{"a member that retains less makes gaps for others", NoLossByOthers, func(p plan) bool { return p.unequal }, func(s *saboteur) {
		s.deliveries(func(m *sim.Member, d flood.Delivery) []flood.Delivery {
			if slices.ContainsFunc(s.sim.Members(), func(o *sim.Member) bool { return o.Config.RetainFor < m.Config.RetainFor }) {
				d = asGap(d)
			}
			return list(d)
		})
	}},
	{"one member has its messages later than Flush says", Flush, anyPlan, func(s *saboteur) {
		s.deliveries(func(m *sim.Member, d flood.Delivery) []flood.Delivery {
			if m.Host != 0 {
				return list(d)
			}
			s.sim.After(time.Second, func() { s.honest.OnDelivery(m, d) })
			return nil
		})
	}},
	{"Flush succeeds though nobody gets anything", HonestFlush, anyPlan, func(s *saboteur) {
		s.deliveries(func(*sim.Member, flood.Delivery) []flood.Delivery { return nil })
	}},
	{"senders outwait a stopped reader", NoLongStop, saturates, func(s *saboteur) {
		s.lie(func(cfg *engine.Config) { cfg.StallTimeout = time.Hour })
		s.deliveries(func(m *sim.Member, d flood.Delivery) []flood.Delivery {
			if len(d.Batch) >= bulkSize {
				m.ReadEvery(clock.Never)
			}
			return list(d)
		})
	}},
	{"members get channels that they did not ask for", Subscribers, hasDatagrams, func(s *saboteur) {
		s.after(event.Joined, func(m *sim.Member, _ event.Event) { m.Subscribe(channels[0], true) })
	}},
	{"no datagram arrives", Subscribers, hasDatagrams, func(s *saboteur) {
		s.datagrams(func(wire.Datagram) []wire.Datagram { return nil })
	}},
	{"a subscription never ends", Subscribers, hasDatagrams, func(s *saboteur) {
		s.after(event.Joined, func(m *sim.Member, _ event.Event) { m.Subscribe("unused", true) })
	}},
	{"answers to a census lose their members", Census, anyPlan, func(s *saboteur) {
		s.wiring.OnFrame = func(_ int, _ *sim.Member, f wire.Frame) {
			if answer, ok := f.(*wire.CensusReply); ok {
				answer.Members = nil
			}
		}
	}},
	{"watchers stop watching", Census, func(p plan) bool { return p.watchers }, func(s *saboteur) {
		s.after(event.Joined, func(m *sim.Member, _ event.Event) { m.Watch(false) })
	}},
	{"logs keep more than their retention", Bounded, func(p plan) bool { return p.saturating && p.retainBytes <= 1<<20 }, func(s *saboteur) {
		s.lie(func(cfg *engine.Config) { cfg.RetainBytes = 32 << 20 })
	}},
	{"members take one neighbour too many", Neighbors, anyPlan, func(s *saboteur) {
		s.lie(func(cfg *engine.Config) { cfg.MaxNeighbors++ })
	}},
	{"the breaker's parent breaks the loop too", OneBreaker, crossesMoves, func(s *saboteur) {
		s.after(event.LoopBroken, func(_ *sim.Member, e event.Event) {
			if parent := s.member(e.Peer); parent != nil {
				e.Peer = parent.Status().Parent
				s.honest.OnEvent(parent, e)
			}
		})
	}},
	{"classes count for nothing", ClassOrder, func(p plan) bool { return p.classes }, func(s *saboteur) {
		s.lie(func(cfg *engine.Config) { cfg.Class = 0 })
	}},
	{"a partition never heals", OneTree, anyPlan, func(s *saboteur) {
		s.after(event.Attached, func(m *sim.Member, _ event.Event) {
			if m.Host == 0 {
				s.sim.Partition(0)
			}
		})
	}},
	{"a join never returns", Progress, anyPlan, func(s *saboteur) {
		s.wiring.OnEvent = func(m *sim.Member, e event.Event) {
			if m.Host != 0 || e.Kind != event.Joined {
				s.honest.OnEvent(m, e)
			}
		}
	}},
	{"a member panics", NoPanic, anyPlan, func(s *saboteur) {
		s.after(event.Attached, func(*sim.Member, event.Event) { panic("planted") })
	}},
}

func crossesMoves(p plan) bool {
	return p.faultCount >= 8 && slices.ContainsFunc(p.faults, func(f fault) bool { return f.name == "crossed moves" })
}

func olderAfterFirst(s *saboteur) {
	heard := map[[2]wire.Node]bool{} // by reader and sender
	s.deliveries(func(m *sim.Member, d flood.Delivery) []flood.Delivery {
		pair := [2]wire.Node{m.Node, d.From.Node}
		if heard[pair] || d.First == 1 {
			heard[pair] = true
			return list(d)
		}
		older := d
		older.First, older.Last = d.First-1, d.First-1
		return list(d, older)
	})
}

// overtake holds each message back until the next, which goes first if it is another sender's.
func overtake(s *saboteur) {
	held := map[*sim.Member]flood.Delivery{}
	s.deliveries(func(m *sim.Member, d flood.Delivery) []flood.Delivery {
		earlier, holds := held[m]
		switch {
		case !holds:
			held[m] = d
			return nil
		case earlier.From == d.From:
			held[m] = d
			return list(earlier)
		}
		delete(held, m)
		return list(d, earlier)
	})
}

// Any change to the protocol gives a seed another run, so each fault looks for a
// seed of its own, among small groups, which are quick.
func TestPlantedFaultsAreCaught(t *testing.T) {
	if testing.Short() {
		t.Skip("each seed runs in one goroutine")
	}
	const tries, largest = 100, 10
	for _, fault := range planted {
		t.Run(fault.name, func(t *testing.T) {
			t.Parallel()
			for seed, tried := uint64(1), 0; tried < tries; seed++ {
				if p := drawPlan(newDice(seed)); p.members > largest || !fault.needs(p) {
					continue
				}
				tried++
				if v := sabotaged(seed, fault.plant).Violation; v != nil && v.Check == fault.caughtBy {
					t.Logf("seed %d, try %d: %.200v", seed, tried, v)
					check(t, Run(seed))
					return
				}
			}
			t.Errorf("%q objected to none of %d seeds", fault.caughtBy, tries)
		})
	}
}

func TestEveryCheckerHasAPlantedFault(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "torture.go", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	unproved := map[Check]bool{}
	for node := range ast.Preorder(file) {
		if spec, ok := node.(*ast.ValueSpec); ok && len(spec.Values) == 1 {
			if kind, ok := spec.Type.(*ast.Ident); ok && kind.Name == "Check" {
				name, _ := strconv.Unquote(spec.Values[0].(*ast.BasicLit).Value) // the parser has accepted it
				unproved[Check(name)] = true
			}
		}
	}
	if len(unproved) == 0 {
		t.Fatal("found no checkers")
	}
	for _, fault := range planted {
		delete(unproved, fault.caughtBy)
	}
	for name := range unproved {
		t.Errorf("no planted fault proves that %q can object", name)
	}
}
