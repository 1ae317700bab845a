package planned

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// surveyedChain is the survey of a chain, which a plan has much to improve.
func surveyedChain(members int) *Planning {
	rnd, p := rand.New(rand.NewPCG(3, 3)), new(Planning)
	distanceTo := func(n int) wire.Distance {
		return wire.Distance{To: wire.Node(n), Delay: time.Duration(1+rnd.IntN(100)) * time.Millisecond}
	}
	for n := range members {
		m := wire.Reported{Contact: wire.Contact{Node: wire.Node(n + 1)}, Parent: distanceTo(n), Slots: 4}
		for range firstMeasures {
			m.Distances = append(m.Distances, distanceTo(1+rnd.IntN(members)))
		}
		p.reports = append(p.reports, m)
	}
	return p
}

func TestPlanningStopsWhereverItIs(t *testing.T) {
	const members = 200
	whole, steps := surveyedChain(members), 0
	if whole.Run(func() bool { steps++; return false }); len(whole.orders) == 0 || steps < 5*members {
		t.Fatalf("%d orders, and %d chances to stop", len(whole.orders), steps)
	}
	for stopAt := 0; stopAt < steps; stopAt += steps / 20 {
		p, asked := surveyedChain(members), 0
		if p.Run(func() bool { asked++; return asked > stopAt }); len(p.orders) > 0 || asked > stopAt+4 {
			t.Errorf("stopped at step %d, it went on to %d and made %d orders", stopAt, asked, len(p.orders))
		}
	}
}

// far is a report with two delays, in milliseconds. The source is member 1.
func far(n, parent wire.Node, toParent, toSource int) wire.Reported {
	return wire.Reported{
		Contact: wire.Contact{Node: n}, Slots: 4,
		Parent:    wire.Distance{To: parent, Delay: time.Duration(toParent) * time.Millisecond},
		Distances: []wire.Distance{{To: 1, Delay: time.Duration(toSource) * time.Millisecond}},
	}
}

func TestWhatAPlanOrders(t *testing.T) {
	for name, c := range map[string]struct {
		change func(p *Planning, third *wire.Reported)
		orders int
	}{
		"a short cut":  {func(*Planning, *wire.Reported) {}, 1},
		"a small gain": {func(_ *Planning, m *wire.Reported) { m.Distances[0].Delay = 198 * time.Millisecond }, 0},
		"a gain within the noise": {func(p *Planning, _ *wire.Reported) {
			p.reports[1], p.reports[2] = far(2, 1, 20, 20), far(3, 2, 11, 30)
		}, 0},
		"a gain that no single move makes": {func(p *Planning, _ *wire.Reported) { reverseAChain(p) }, 3},
		"in mid-move":                      {func(_ *Planning, m *wire.Reported) { m.Parent.To = 9 }, 0},
		"distances from an earlier survey": {func(p *Planning, m *wire.Reported) {
			p.distances, m.Distances = map[wire.Node][]wire.Distance{3: m.Distances}, nil
		}, 1},
		"a distance that the other end measured": {func(p *Planning, m *wire.Reported) { measuredByAFourth(p, m, wire.Open) }, 1},
		"one that cannot be dialled":             {func(p *Planning, m *wire.Reported) { measuredByAFourth(p, m, wire.Open+1) }, 0},
	} {
		p := &Planning{reports: []wire.Reported{far(1, 0, 0, 0), far(2, 1, 100, 100), far(3, 2, 100, 10)}}
		c.change(p, &p.reports[2])
		if p.Run(never); len(p.orders) != c.orders {
			t.Errorf("%s: orders %+v", name, p.orders)
		}
	}
}

func measuredByAFourth(p *Planning, third *wire.Reported, reach wire.Reach) {
	fourth := far(4, 1, 5, 5)
	third.Distances, fourth.Distances[0].To, fourth.Contact.Reach = nil, 3, reach
	p.reports = append(p.reports, fourth)
}

// reverseAChain has members in a line, each with one slot, and fed from the far end.
func reverseAChain(p *Planning) {
	p.reports = []wire.Reported{far(1, 0, 0, 0), far(2, 1, 100, 100), far(3, 2, 10, 0), far(4, 3, 10, 10)}
	p.reports[2].Distances = nil
	for i := range p.reports {
		p.reports[i].Slots = 1
	}
}
