package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestACandidateRestsForAsLongAsItFellShort(t *testing.T) {
	for _, c := range []struct {
		promise        float64
		age            time.Duration
		misplaced, due bool
	}{
		{promise: 50, age: revisit - time.Second},
		{promise: 50, age: revisit + time.Second, due: true},
		{promise: -50, age: revisit + 49*time.Second},
		{promise: -50, age: revisit + 51*time.Second, due: true},
		{promise: hopeless, age: 9 * time.Second, misplaced: true, due: true},
		{promise: hopeless, age: time.Second, misplaced: true},
	} {
		if e := (candidate{promise: c.promise, probedAt: 1}); e.due(1+c.age, c.misplaced) != c.due {
			t.Errorf("want %+v", c)
		}
	}
	if e := (candidate{promise: hopeless}); !e.due(1, false) {
		t.Error("a candidate that was never probed is not due")
	}
}

func TestWhatAnAnswerPromises(t *testing.T) {
	for name, c := range map[string]struct {
		change func(a *service.Answer, v *view)
		want   float64
	}{
		"as it is":            {func(*service.Answer, *view) {}, 1},
		"a descendant":        {func(a *service.Answer, _ *view) { a.Info.BelowAsker = true }, hopeless},
		"a lower class":       {func(a *service.Answer, _ *view) { a.Info.Class = -1 }, hopeless},
		"without a place":     {func(a *service.Answer, _ *view) { a.Info.Place = nil }, unknown},
		"without sums of own": {func(_ *service.Answer, v *view) { v.summed = false }, unknown},
	} {
		a, v, e := answerOf(rootNode), detour(), new(candidate)
		c.change(a, &v)
		if e.note(1, a, v); min(e.promise, 1) != c.want {
			t.Errorf("%s: a promise of %v", name, e.promise)
		}
	}
}

func TestCandidatesKeepTheMostPromising(t *testing.T) {
	var cs candidates
	for n := range wire.Node(2 * maxCandidates) {
		cs.add(wire.Contact{Node: n}, 0)
		cs.add(wire.Contact{Node: n}, float64(n))
		cs.add(wire.Contact{Node: n}, unknown)
		cs[n].probedAt, cs[n].rtt = 1, time.Duration(n%2)
		cs.add(wire.Contact{Node: n}, hopeless)
	}
	const last = 2*maxCandidates - 1
	if best := cs.best(func(c *candidate) bool { return c.contact.Node != last }); best.contact.Node != last-1 {
		t.Errorf("the second best is %+v", best)
	}
	if cs.trim(); len(cs) != maxCandidates || cs[0].promise != last {
		t.Errorf("%d are kept, the first with a promise of %v", len(cs), cs[0].promise)
	}
	if d := cs.distances(last); len(d) != wire.MaxDistances || d[0].To != last-2 {
		t.Errorf("%d distances, the first to %d", len(d), d[0].To)
	}
}
