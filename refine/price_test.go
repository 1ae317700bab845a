package refine

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// model is a whole tree, which computes its cost from the definition.
type model struct {
	at     [][2]float64
	rate   []uint32
	parent []int
}

func randomModel(rnd *rand.Rand) model {
	var m model
	for i := range 3 + rnd.IntN(10) {
		m.at = append(m.at, [2]float64{100 * rnd.Float64(), 100 * rnd.Float64()})
		m.rate = append(m.rate, uint32(max(rnd.IntN(300)-200, 0)))
		m.parent = append(m.parent, rnd.IntN(max(i, 1))-(1-min(i, 1)))
	}
	return m
}

func (m model) delay(a, b int) time.Duration {
	return time.Duration(math.Hypot(m.at[a][0]-m.at[b][0], m.at[a][1]-m.at[b][1]) * float64(time.Millisecond))
}

func (m model) below(v, ancestor int) bool {
	return v == ancestor || v >= 0 && m.below(m.parent[v], ancestor)
}

func (m model) along(u, v int) float64 {
	switch {
	case u == v:
		return 0
	case m.below(v, u):
		return m.along(v, u)
	}
	return millis(m.delay(u, m.parent[u])+hop) + m.along(m.parent[u], v)
}

func (m model) share(u int) float64 {
	return (float64(m.rate[u]) + idleRate/float64(len(m.at))) / (float64(m.path(0)[0].Rate) + idleRate)
}

func (m model) cost() (sum float64) {
	for u, parent := range m.parent {
		share := m.share(u)
		for v := range m.parent {
			sum += share * m.along(u, v)
		}
		if parent >= 0 {
			sum += lambda * m.along(u, parent)
		}
	}
	return sum
}

func (m model) path(v int) []Step {
	step := Step{ID: uint64(v + 1)}
	for u := range m.parent {
		if m.below(u, v) {
			step.Members, step.Rate = step.Members+1, step.Rate+m.rate[u]
		}
	}
	if m.parent[v] < 0 {
		return []Step{step}
	}
	step.Delay = m.delay(v, m.parent[v])
	return append(m.path(m.parent[v]), step)
}

// with returns the model after some members, each followed by its new parent, have moved.
func (m model) with(moves ...int) model {
	m.parent = slices.Clone(m.parent)
	for move := range slices.Chunk(moves, 2) {
		m.parent[move[0]] = move[1]
	}
	return m
}

func TestPricesAgreeWithTheDefinition(t *testing.T) {
	const tolerance = 1e-3
	rnd := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		m := randomModel(rnd)
		v, c := 1+rnd.IntN(len(m.at)-1), rnd.IntN(len(m.at))
		q, before := m.parent[c], m.cost()
		p, ok := priceMove(m.path(v), m.path(c), m.delay(v, c))
		if ok == m.below(c, v) {
			t.Fatalf("%v: moving %d under %d is possible: %v", m.parent, v, c, ok)
		}
		if !ok {
			continue
		}
		after := m.with(v, c)
		if want := before - after.cost(); math.Abs(p.gain-want) > tolerance {
			t.Fatalf("%v: moving %d under %d gains %v, priced at %v", m.parent, v, c, want, p.gain)
		}
		var lead, outside float64
		for u := range m.parent {
			if !m.below(u, v) {
				lead, outside = lead+m.share(u)*(m.along(u, v)-after.along(u, v)), outside+m.share(u)
			}
		}
		if math.Abs(p.lead-lead/outside) > tolerance {
			t.Fatalf("%v: moving %d under %d leads by %v, priced at %v", m.parent, v, c, lead/outside, p.lead)
		}
		if q < 0 || q == m.parent[v] {
			continue
		}
		p, ok = priceTakeover(m.path(v), m.path(c), m.delay(v, q), m.delay(v, c))
		if want := before - m.with(v, q, c, v).cost(); !ok || math.Abs(p.gain-want) > tolerance {
			t.Fatalf("%v: %d taking over from %d gains %v, priced at %v", m.parent, v, c, want, p.gain)
		}
		if p, ok = priceSwap(m.path(v), m.path(c), m.delay(v, q), m.delay(v, c)); ok == m.below(v, c) {
			t.Fatalf("%v: swapping %d and %d is possible: %v", m.parent, v, c, ok)
		} else if ok && p.gain > before-m.with(v, q, c, m.parent[v]).cost()+tolerance {
			t.Fatalf("%v: swapping %d and %d gains less than its price, %v", m.parent, v, c, p.gain)
		}
	}
}
