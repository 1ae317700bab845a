package planned

import (
	"math/rand/v2"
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
