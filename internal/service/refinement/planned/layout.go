package planned

import (
	"container/heap"
	"slices"
	"time"
)

// A layout is a tree on a sparse graph of measured delays, rooted at site 0.
// Its cost is each site's delay from the root, times its audience. To minimise
// that under a limit of children is Lcast's MADDBST problem (Coras, 3.2.1).

// Both are guesses.
const (
	maxPasses = 12
	// A move must save minSaving milliseconds for each listener that it moves.
	minSaving = 1
)

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

type site struct {
	audience float64
	slots    int
	parents  []edge // the sites that it could hang under
}

type edge struct {
	site  int
	delay float64 // milliseconds
}

type layout struct {
	sites []site
	up    []edge // to each site's parent

	// These follow from up.
	children      [][]int
	order         []int // parents first
	depth, weight []float64
}

func newLayout(sites []site, up []edge) *layout {
	n := len(sites)
	l := &layout{sites: sites, up: up, children: make([][]int, n), depth: make([]float64, n), weight: make([]float64, n)}
	for v := 1; v < n; v++ {
		l.children[up[v].site] = append(l.children[up[v].site], v)
	}
	l.measure()
	return l
}

func (l *layout) measure() {
	l.order = append(l.order[:0], 0)
	for i := 0; i < len(l.order); i++ {
		u := l.order[i]
		l.weight[u] = l.sites[u].audience
		for _, v := range l.children[u] {
			l.depth[v], l.order = l.depth[u]+l.up[v].delay, append(l.order, v)
		}
	}
	for _, v := range slices.Backward(l.order[1:]) {
		l.weight[l.up[v].site] += l.weight[v]
	}
}

func (l *layout) cost() (sum float64) {
	for v, s := range l.sites {
		sum += s.audience * l.depth[v]
	}
	return sum
}

func (l *layout) hang(v int, e edge) {
	old := l.up[v].site
	l.children[old] = slices.DeleteFunc(l.children[old], func(c int) bool { return c == v })
	l.up[v], l.children[e.site] = e, append(l.children[e.site], v)
}

func (l *layout) free(u int) bool { return len(l.children[u]) < l.sites[u].slots }

func (l *layout) below(v, ancestor int) bool {
	for v != ancestor && v != 0 {
		v = l.up[v].site
	}
	return v == ancestor
}

// offer is a place for a site that is not yet in the tree.
type offer struct {
	site int
	up   edge
	rank float64
}

type offers []offer

func (o offers) Len() int           { return len(o) }
func (o offers) Less(i, j int) bool { return o[i].rank < o[j].rank }
func (o offers) Swap(i, j int)      { o[i], o[j] = o[j], o[i] }
func (o *offers) Push(x any)        { *o = append(*o, x.(offer)) }
func (o *offers) Pop() any          { *o = (*o)[:len(*o)-1]; return nil }

// grow is Lcast's heuristic: it always adds the site with the least delay for
// each of its listeners. It is nil if too few pairs are known to place them all,
// or if it was stopped.
func grow(sites []site, stopped func() bool) *layout {
	takers := make([][]edge, len(sites))
	for v, s := range sites {
		for _, e := range s.parents {
			takers[e.site] = append(takers[e.site], edge{v, e.delay})
		}
	}
	up, depth := make([]edge, len(sites)), make([]float64, len(sites))
	used, placed := make([]int, len(sites)), make([]bool, len(sites))
	for open := (offers{{}}); len(open) > 0 && !stopped(); {
		o := open[0]
		heap.Pop(&open)
		if placed[o.site] || o.site != 0 && used[o.up.site] >= sites[o.up.site].slots {
			continue
		}
		up[o.site], placed[o.site], depth[o.site] = o.up, true, depth[o.up.site]+o.up.delay
		if o.site != 0 {
			used[o.up.site]++
		}
		for _, e := range takers[o.site] {
			if !placed[e.site] {
				heap.Push(&open, offer{e.site, edge{o.site, e.delay}, (depth[o.site] + e.delay) / sites[e.site].audience})
			}
		}
	}
	if slices.Contains(placed, false) {
		return nil
	}
	return newLayout(sites, up)
}

// improve is a local search. A site moves to a free slot, or takes one from a
// site that then moves to the best that is free.
func (l *layout) improve(stopped func() bool) {
	for pass, changed := 0, true; changed && pass < maxPasses; pass++ {
		changed = false
		for _, v := range slices.Clone(l.order[1:]) {
			if stopped() {
				return
			}
			moved := l.improveSite(v)
			changed = changed || moved
		}
	}
}

// improveSite makes the best move of v, and reports whether there was one.
func (l *layout) improveSite(v int) bool {
	var to, evictedTo edge
	best, evicted := 0.0, 0
	for _, e := range l.sites[v].parents {
		depth := l.depth[e.site] + e.delay
		gain := l.weight[v] * (l.depth[v] - depth - minSaving)
		switch {
		case gain <= best || e.site == l.up[v].site || l.below(e.site, v):
		case l.free(e.site):
			best, to, evicted = gain, e, 0
		default:
			for _, c := range l.children[e.site] {
				if other, loss, ok := l.refuge(c, v, depth); ok && gain-loss > best {
					best, to, evicted, evictedTo = gain-loss, e, c, other
				}
			}
		}
	}
	if best == 0 {
		return false
	}
	l.hang(v, to)
	if evicted != 0 {
		l.hang(evicted, evictedTo)
	}
	l.measure()
	return true
}

// refuge is the best place for c once v has taken its slot, at the given depth.
func (l *layout) refuge(c, v int, depthOfV float64) (to edge, loss float64, ok bool) {
	weight := l.weight[c]
	if l.below(v, c) {
		weight -= l.weight[v]
	}
	for _, e := range l.sites[c].parents {
		if !l.free(e.site) && e.site != l.up[v].site {
			continue
		}
		depth := l.depth[e.site] + e.delay
		if l.below(e.site, v) {
			depth += depthOfV - l.depth[v]
		} else if l.below(e.site, c) {
			continue
		}
		if cost := weight * (depth - l.depth[c] + minSaving); !ok || cost < loss {
			to, loss, ok = e, cost, true
		}
	}
	return to, loss, ok
}
