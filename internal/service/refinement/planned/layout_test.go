package planned

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func never() bool { return false }

func TestLayoutsAreTreesWithinTheirLimits(t *testing.T) {
	rnd, improved := rand.New(rand.NewPCG(2, 2)), 0
	for range 300 {
		sites := make([]site, 2+rnd.IntN(40))
		for v := range sites {
			sites[v] = site{audience: float64(1 + rnd.IntN(20)), slots: 1 + rnd.IntN(3)}
			for u := range sites {
				if u != v && rnd.IntN(3) > 0 {
					sites[v].parents = append(sites[v].parents, edge{u, 100 * rnd.Float64()})
				}
			}
		}
		l := grow(sites, never)
		if l == nil {
			continue
		}
		before := l.cost()
		if l.improve(never); l.cost() > before || len(l.order) != len(sites) {
			t.Fatalf("the cost went from %v to %v, with %d of %d sites", before, l.cost(), len(l.order), len(sites))
		} else if l.cost() < before {
			improved++
		}
		for u, children := range l.children {
			if len(children) > sites[u].slots {
				t.Fatalf("%d children in %d slots", len(children), sites[u].slots)
			}
		}
	}
	if improved < 100 {
		t.Errorf("the search improved only %d layouts", improved)
	}
}

func TestTheLocalSearchFindsTheBestOfSmallLayouts(t *testing.T) {
	one := func(slots int, parents ...edge) site { return site{audience: 1, slots: slots, parents: parents} }
	many := func(slots int, parents ...edge) site { return site{audience: 10, slots: slots, parents: parents} }
	for name, c := range map[string]struct {
		sites []site // each starts under its first parent
		want  []int
	}{
		"a free slot":        {[]site{one(2), one(1, edge{0, 50}), one(0, edge{1, 50}, edge{0, 50})}, []int{0, 0}},
		"a leaf's slot":      {[]site{one(2), one(1, edge{0, 10}), one(0, edge{0, 50}, edge{1, 10})}, []int{0, 1}},
		"an ancestor's slot": {[]site{one(1), one(1, edge{0, 50}, edge{2, 40}), many(1, edge{1, 10}, edge{0, 50})}, []int{2, 0}},
		"the best place for the evicted": {[]site{
			one(2), one(2, edge{0, 10}), one(0, edge{0, 10}, edge{3, 900}, edge{1, 30}), many(1, edge{1, 50}, edge{0, 10}),
		}, []int{0, 1, 0}},
		"the mover's old slot": {[]site{
			one(2), one(1, edge{0, 10}), one(0, edge{0, 10}, edge{1, 30}), many(0, edge{1, 50}, edge{0, 10}),
		}, []int{0, 1, 0}},
		"a second pass": {[]site{
			one(3), one(0, edge{0, 60}, edge{3, 10}), one(1, edge{0, 50}), one(1, edge{2, 50}, edge{0, 10}),
		}, []int{3, 0, 0}},
	} {
		up := make([]edge, len(c.sites))
		for v := 1; v < len(up); v++ {
			up[v] = c.sites[v].parents[0]
		}
		newLayout(c.sites, up).improve(never)
		if !slices.EqualFunc(up[1:], c.want, func(e edge, parent int) bool { return e.site == parent }) {
			t.Errorf("%s: the parents are %v", name, up[1:])
		}
	}
}
