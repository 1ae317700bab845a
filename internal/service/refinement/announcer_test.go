package refinement

import (
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
)

func TestChangesAreToldAtOnceLaterOrNever(t *testing.T) {
	type when int
	const never, later, atOnce when = 0, 1, 2
	for name, c := range map[string]struct {
		change   func(s *wire.Sums, p *wire.Place)
		planned  bool
		up, down when
	}{
		"a little": {change: func(s *wire.Sums, p *wire.Place) {
			s.Members, s.Rate, p.Path[1].Members, p.Path[1].Rate = 105, 110, 130, 170
		}},
		"members":        {change: func(s *wire.Sums, p *wire.Place) { s.Members, p.Path[1].Members = 110, 150 }, up: later, down: later},
		"rates":          {change: func(s *wire.Sums, p *wire.Place) { s.Rate, p.Path[1].Rate = 120, 200 }, up: later, down: later},
		"planned sums":   {change: func(s *wire.Sums, p *wire.Place) { s.Rate, p.Path[1].Rate = 900, 900 }, planned: true},
		"a delay":        {change: func(s *wire.Sums, p *wire.Place) { s.Far, p.Path[1].Delay = true, ms }, up: later, down: later},
		"a planner":      {change: func(s *wire.Sums, p *wire.Place) { s.Planner, p.Planned = true, true }, up: later, down: atOnce},
		"saturation":     {change: func(s *wire.Sums, p *wire.Place) { s.Saturated, p.Saturated = true, true }, up: atOnce, down: atOnce},
		"sturdiness":     {change: func(s *wire.Sums, _ *wire.Place) { s.Sturdy = true }, up: later},
		"class":          {change: func(s *wire.Sums, _ *wire.Place) { s.Class = 1 }, up: later},
		"a new ancestor": {change: func(_ *wire.Sums, p *wire.Place) { p.Path[0].Node = otherNode }, down: atOnce},
	} {
		state := func() (wire.Sums, wire.Place) {
			return wire.Sums{Members: 100, Rate: 100},
				wire.Place{Planned: c.planned, Path: []wire.Step{{Members: 1000, Rate: 1000}, {Members: 100, Rate: 100}}}
		}
		w, a := newWorld(1, parentNode), new(announcer)
		sums, place := state()
		if a.tell(w.Step, &w.ns, sums, place); !did[*wire.Sums](w) || len(take[*wire.Place](w)) != 1 {
			t.Fatal("new neighbours are told nothing")
		}
		sums, place = state()
		c.change(&sums, &place)
		a.quietUntil = w.Now + holdDown
		for _, now := range []when{atOnce, later} {
			a.tell(w.Step, &w.ns, sums, place)
			if up, down := did[*wire.Sums](w), did[*wire.Place](w); up != (c.up == now) || down != (c.down == now) {
				t.Errorf("%s: at turn %d, told up: %t, and down: %t", name, now, up, down)
			}
			w.Now += holdDown
		}
		if held := c.up == later || c.down == later; a.timer.Running() != held || (a.quietUntil == w.Now) != held {
			t.Errorf("%s: want a hold-down: %t, have %+v", name, held, a)
		}
	}
}
