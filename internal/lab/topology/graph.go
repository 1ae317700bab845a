package topology

import (
	"container/heap"
	"math"
	"sync"
	"time"
)

const unreachable = time.Duration(math.MaxInt64)

// graph is a network of routers. Routes are found on first use, since a run
// touches few of a large graph's routers.
type graph struct {
	links  []link
	at     [][]int // the links of each router
	routes []routes
}

type link struct {
	a, b  int
	delay time.Duration
}

func (l link) other(router int) int { return l.a + l.b - router }

// routes is the shortest-path tree of one router.
type routes struct {
	once  sync.Once
	delay []time.Duration
	via   []int32 // the last link on the way to each router
}

func newGraph(routers int, links []link) *graph {
	g := &graph{links: links, at: make([][]int, routers), routes: make([]routes, routers)}
	for i, l := range links {
		g.at[l.a] = append(g.at[l.a], i)
		g.at[l.b] = append(g.at[l.b], i)
	}
	return g
}

// routesFrom runs Dijkstra's algorithm. Graph libraries break ties by map
// order, which would make link stress differ between runs of one seed.
func (g *graph) routesFrom(source int) *routes {
	r := &g.routes[source]
	r.once.Do(func() {
		r.delay, r.via = make([]time.Duration, len(g.at)), make([]int32, len(g.at))
		for i := range r.delay {
			r.delay[i] = unreachable
		}
		r.delay[source] = 0
		for open := (&frontier{{router: source}}); open.Len() > 0; {
			nearest := heap.Pop(open).(reached)
			if nearest.delay > r.delay[nearest.router] {
				continue
			}
			for _, i := range g.at[nearest.router] {
				next := reached{g.links[i].other(nearest.router), nearest.delay + g.links[i].delay}
				if next.delay < r.delay[next.router] {
					r.delay[next.router], r.via[next.router] = next.delay, int32(i)
					heap.Push(open, next)
				}
			}
		}
	})
	return r
}

func (g *graph) route(from, to int) []int {
	var links []int
	for via := g.routesFrom(from).via; to != from; {
		last := int(via[to])
		links = append(links, last)
		to = g.links[last].other(to)
	}
	return links
}

type reached struct {
	router int
	delay  time.Duration
}

type frontier []reached

func (f *frontier) Len() int           { return len(*f) }
func (f *frontier) Less(i, j int) bool { return (*f)[i].delay < (*f)[j].delay }
func (f *frontier) Swap(i, j int)      { (*f)[i], (*f)[j] = (*f)[j], (*f)[i] }
func (f *frontier) Push(r any)         { *f = append(*f, r.(reached)) }

func (f *frontier) Pop() any {
	last := (*f)[len(*f)-1]
	*f = (*f)[:len(*f)-1]
	return last
}
