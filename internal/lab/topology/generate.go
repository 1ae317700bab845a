package topology

import (
	"math"
	"math/rand/v2"
	"time"
)

// generatorStream keeps a network's random numbers apart from those of a run
// with the same seed.
const generatorStream = 0x746f706f

func newRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, generatorStream)) }

type point struct{ x, y float64 }

func (p point) distance(q point) float64 { return math.Hypot(p.x-q.x, p.y-q.y) }

func millis(ms float64) time.Duration { return time.Duration(ms * float64(time.Millisecond)) }

// Waxman is the network of HMTP's evaluation (Zhang, Jamin and Zhang, section
// VII): a flat random graph whose links favour short distances, with hosts at
// random routers.
func Waxman(hosts int, seed uint64) *Network {
	const (
		routers, links = 1000, 3300           // from the paper
		lastHop        = 3 * time.Millisecond // from the paper
		// The paper gives neither the plane's side nor the reach of links.
		sideMillis = 100
		reach      = 0.15 * sideMillis * math.Sqrt2
	)
	rng := newRand(seed)
	at := make([]point, routers)
	for i := range at {
		at[i] = point{rng.Float64() * sideMillis, rng.Float64() * sideMillis}
	}
	var built []link
	linked := map[[2]int]bool{}
	try := func(a, b int) bool {
		d, pair := at[a].distance(at[b]), [2]int{min(a, b), max(a, b)}
		if a == b || linked[pair] || rng.Float64() > math.Exp(-d/reach) {
			return false
		}
		linked[pair], built = true, append(built, link{a, b, millis(d)})
		return true
	}
	// A spanning tree first, so that the graph is connected.
	for next := 1; next < routers; {
		if try(next, rng.IntN(next)) {
			next++
		}
	}
	for len(built) < links {
		try(rng.IntN(routers), rng.IntN(routers))
	}
	network := &Network{routers: newGraph(routers, built)}
	for range hosts {
		network.hosts = append(network.hosts, host{site: rng.IntN(routers), lastHop: lastHop})
	}
	return network
}

// Dialup is the network of Yoid's evaluation (Radoslavov, section 5.4.1): links
// of 10 ms, and hosts at 1 Mbit/s, but every fourth host, counted from the
// last, behind 40 kbit/s and 80 ms. A graph grown by preferential attachment
// stands in for the thesis's map of the Internet's core.
func Dialup(hosts int, seed uint64) *Network {
	const (
		routers    = 4000
		extraLinks = 150 // leaves a mean path of about 8 links, as on that map
		linkDelay  = 10 * time.Millisecond
	)
	rng := newRand(seed)
	links := []link{{0, 1, linkDelay}}
	popular := func() int {
		l := links[rng.IntN(len(links))]
		return [2]int{l.a, l.b}[rng.IntN(2)]
	}
	for next := 2; next < routers; next++ {
		links = append(links, link{next, popular(), linkDelay})
	}
	for range extraLinks {
		links = append(links, link{rng.IntN(routers), rng.IntN(routers), linkDelay})
	}
	network := &Network{routers: newGraph(routers, links)}
	for i := range hosts {
		h := host{lastHop: linkDelay, access: Access{1e6, 1e6}}
		if (hosts-1-i)%4 == 0 {
			h = host{label: "dial-up", lastHop: 80 * time.Millisecond, access: Access{40e3, 40e3}}
		}
		h.site = rng.IntN(routers)
		network.hosts = append(network.hosts, h)
	}
	return network
}

// ADSL is the six hosts of Yoid's loss experiment (Radoslavov, section 5.4.2),
// S, A, B, C, D and E, with C behind 384/128 kbit/s. The thesis set each parent
// by hand. Here the delays do it: D and E are near C, and the routes that
// bypass C are long, so that every policy is drawn to overload it.
func ADSL() *Network {
	oneWayMillis := [][]float64{
		{0, 5, 15, 25, 120, 120},
		{5, 0, 10, 20, 115, 115},
		{15, 10, 0, 30, 125, 125},
		{25, 20, 30, 0, 10, 10},
		{120, 115, 125, 10, 0, 70},
		{120, 115, 125, 10, 70, 0},
	}
	delays := make([][]time.Duration, len(oneWayMillis))
	for i, row := range oneWayMillis {
		for _, ms := range row {
			delays[i] = append(delays[i], millis(ms))
		}
	}
	network := newMatrix(delays, []string{"S", "A", "B", "C (ADSL)", "D", "E"})
	network.hosts[3].access = Access{Down: 384e3, Up: 128e3}
	return network
}

// Internet is a matrix with the traits of measured ones: hosts cluster in
// cities on three continents, a few have slow last hops, and routes are
// indirect by a factor that differs for each pair of cities, so that some
// detours beat the direct path. It takes memory for hosts² delays.
func Internet(hosts int, seed uint64) *Network {
	const cities = 60
	continents := []point{{0, 0}, {0, 0}, {45, 5}, {45, 5}, {-40, 55}} // one-way ms; twice listed, twice as likely
	rng := newRand(seed)
	var at [cities]point
	var between [cities][cities]float64
	for i := range at {
		centre := continents[rng.IntN(len(continents))]
		at[i] = point{centre.x + 8*rng.NormFloat64(), centre.y + 6*rng.NormFloat64()}
		for j := range i {
			between[i][j] = at[i].distance(at[j]) * (1.1 + 0.25*rng.ExpFloat64())
			between[j][i] = between[i][j]
		}
	}
	city, lastHop := make([]int, hosts), make([]float64, hosts)
	for i := range city {
		city[i], lastHop[i] = rng.IntN(cities), 0.7*math.Exp(rng.NormFloat64())
	}
	delays := make([][]time.Duration, hosts)
	for i := range delays {
		delays[i] = make([]time.Duration, hosts)
		for j := range delays[i] {
			if i != j {
				asymmetry := 1 + 0.04*rng.Float64()
				delays[i][j] = millis((lastHop[i] + between[city[i]][city[j]] + lastHop[j]) * asymmetry)
			}
		}
	}
	return newMatrix(delays, make([]string, hosts))
}
