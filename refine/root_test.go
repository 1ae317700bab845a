package refine

import "testing"

func TestTheRootRoleGoesTowardTheTraffic(t *testing.T) {
	const none, loud, quiet = 0, 2, 3
	for name, c := range map[string]struct {
		change func(s *Snapshot, loud, quiet *Child)
		heir   uint64
	}{
		"as it is":         {func(*Snapshot, *Child, *Child) {}, loud},
		"just over half":   {func(_ *Snapshot, l, _ *Child) { l.Rate = 550 }, none},
		"sums that jump":   {func(s *Snapshot, _, _ *Child) { s.Steady = false }, none},
		"may not inherit":  {func(_ *Snapshot, l, _ *Child) { l.MayInherit = false }, none},
		"not sturdy":       {func(_ *Snapshot, l, _ *Child) { l.Sturdy = false }, none},
		"on the LAN":       {func(_ *Snapshot, l, _ *Child) { l.Far = false }, none},
		"of a lower class": {func(_ *Snapshot, l, _ *Child) { l.Class = -1 }, none},
		"a planner":        {func(_ *Snapshot, _, q *Child) { q.Planner, q.Sturdy = true, false }, quiet},
		"a lower planner":  {func(_ *Snapshot, _, q *Child) { q.Planner, q.Class = true, -1 }, loud},
		"an overloaded root": {func(s *Snapshot, l, q *Child) {
			s.Overloaded, s.Steady, l.Sturdy, q.Class = true, false, false, -1
		}, quiet},
		"a queue to the only child": {func(s *Snapshot, _, q *Child) { q.Late, s.Children = true, s.Children[1:] }, quiet},
		"a quiet only child":        {func(s *Snapshot, _, _ *Child) { s.Children = s.Children[1:] }, none},
		"a queue to one child":      {func(_ *Snapshot, l, _ *Child) { l.Late, l.Rate = true, 0 }, none},
	} {
		s := &Snapshot{Path: []Step{{ID: root, Members: 9, Rate: 1000}}, Steady: true, Children: []Child{
			{Step: Step{ID: loud, Members: 4, Rate: 700}, MayInherit: true, Sturdy: true, Far: true},
			{Step: Step{ID: quiet, Members: 4}, MayInherit: true, Sturdy: true, Far: true},
		}}
		c.change(s, &s.Children[0], &s.Children[1])
		heir := uint64(none)
		if moves := Cost.Moves(s); len(moves) > 0 && moves[0].Kind == Handover {
			heir = moves[0].To
		}
		if heir != c.heir {
			t.Errorf("%s: the role goes to %d, want %d", name, heir, c.heir)
		}
	}
}
