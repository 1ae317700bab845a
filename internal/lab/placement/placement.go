// Package placement compares rules for where to put relays, as Radoslavov does
// for replicas in chapter 3 of "The Relationship between Topology and Protocol
// Performance". A placement costs the sum of each member's distance to its
// nearest relay.
package placement

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/topology"
)

const (
	resultVersion = 1
	maxSites      = 3000
	maxTrials     = 10_000
)

// Options describes a study. Any host of the network may take a relay.
type Options struct {
	Relays int
	// Members is the size of the groups that are drawn. The default is a fifth of
	// the hosts, as in the thesis, but at least two to a relay.
	Members int
	// Hosts are where the members really are. The default is everywhere.
	Hosts  []int
	Trials int
	Seed   uint64
}

// Result says where to put relays, and how the rules compare.
type Result struct {
	Version int      `json:"version"`
	Hosts   int      `json:"hosts"`
	Relays  int      `json:"relays"`
	Members int      `json:"members"`
	Trials  int      `json:"trials"`
	Seed    uint64   `json:"seed"`
	Notes   []string `json:"notes,omitempty"`
	// Greedy, by delay, and Fanout are the sites for Options.Hosts, best first.
	Greedy      []Site       `json:"greedy"`
	Fanout      []Site       `json:"fanout,omitempty"` // a matrix shows no fan-out
	Comparisons []Comparison `json:"comparisons"`
}

// Site is a place for a relay.
type Site struct {
	Host  int    `json:"host"`
	Label string `json:"label,omitempty"`
	Links int    `json:"links,omitempty"`
	// MeanMs is the members' one-way delay to the nearest of this relay and those before.
	MeanMs float64 `json:"mean_ms"`
}

// Comparison is the rules' cost over the greedy rule's, with 1 relay, 2, and so on.
type Comparison struct {
	Layout   string                `json:"layout"`
	Distance string                `json:"distance"` // hops or delay
	Fanout   []experiment.Estimate `json:"fanout,omitempty"`
	Random   []experiment.Estimate `json:"random"`
	// Thesis is the fan-out rule's figure there, by hops, on a map of 27,646 routers.
	Thesis string `json:"thesis,omitempty"`
}

// Study is options that fit their network.
type Study struct {
	Options
	network *topology.Network
}

// NewStudy checks the options. Every error is a fault in the user's input.
func NewStudy(network *topology.Network, o Options) (*Study, error) {
	n := network.Hosts()
	o.Members = cmp.Or(o.Members, min(max(n/5, 2*o.Relays), n))
	switch {
	case n > maxSites:
		return nil, fmt.Errorf("the network has %d hosts, and placement takes at most %d; remove the outermost", n, maxSites)
	case o.Relays < 1 || o.Relays >= n:
		return nil, fmt.Errorf("--relays: give a number from 1 to %d, as the network has %d hosts", n-1, n)
	case o.Members <= o.Relays || o.Members > n:
		return nil, fmt.Errorf("--members: give more than the %d relays, and at most the network's %d hosts", o.Relays, n)
	case o.Trials < 1 || o.Trials > maxTrials:
		return nil, fmt.Errorf("--trials: give a number from 1 to %d", maxTrials)
	case o.Hosts != nil && slices.Max(o.Hosts) >= n:
		return nil, fmt.Errorf("--hosts: the network's hosts are numbered from 0 to %d", n-1)
	}
	if o.Hosts == nil {
		o.Hosts = everyHost(n)
	}
	return &Study{o, network}, nil
}

func everyHost(n int) []int {
	hosts := make([]int, n)
	for i := range hosts {
		hosts[i] = i
	}
	return hosts
}

// Run fails only with the context.
func (s *Study) Run(ctx context.Context) (*Result, error) {
	n := s.network.Hosts()
	r := &Result{Version: resultVersion, Hosts: n, Relays: s.Relays, Members: s.Members, Trials: s.Trials, Seed: s.Seed, Notes: s.network.Notes}
	metrics := []metric{{name: "delay"}}
	var byFanout []int
	if s.network.HasRouters() {
		metrics = append(metrics, metric{name: "hops"})
		byFanout = everyHost(n)
		slices.SortStableFunc(byFanout, func(a, b int) int { return s.network.Fanout(b) - s.network.Fanout(a) })
		byFanout = byFanout[:s.Relays]
	}
	for from := 0; from < n && ctx.Err() == nil; from++ {
		delays := make([]float64, n)
		for to := range delays {
			delays[to] = float64(s.network.Delay(from, to)) / float64(time.Millisecond)
		}
		if metrics[0].between = append(metrics[0].between, delays); byFanout != nil {
			metrics[1].between = append(metrics[1].between, s.network.HopsFrom(from))
		}
	}
	for _, m := range slices.Backward(metrics) {
		for _, l := range layouts {
			r.Comparisons = append(r.Comparisons, s.compare(ctx, m, l, byFanout))
		}
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	r.Greedy, r.Fanout = s.describe(metrics[0], metrics[0].greedy(s.Hosts, s.Relays)), s.describe(metrics[0], byFanout)
	return r, nil
}

func (s *Study) describe(delay metric, relays []int) (sites []Site) {
	for i, cost := range delay.costs(s.Hosts, relays) {
		sites = append(sites, Site{relays[i], s.network.Label(relays[i]), s.network.Fanout(relays[i]), cost / float64(len(s.Hosts))})
	}
	return sites
}

func (s *Study) compare(ctx context.Context, m metric, l layout, byFanout []int) Comparison {
	c := Comparison{Layout: l.name, Distance: m.name}
	if m.name == "hops" {
		c.Thesis = l.thesis
	}
	rng := rand.New(rand.NewPCG(s.Seed, 0x706c616365))
	fanout, random := make([][]float64, len(byFanout)), make([][]float64, s.Relays)
	for trial := 0; trial < s.Trials && ctx.Err() == nil; trial++ {
		members := l.draw(m, s.Members, rng)
		greedy := m.costs(members, m.greedy(members, s.Relays))
		add := func(ratios [][]float64, relays []int) {
			for k, cost := range m.costs(members, relays) {
				if greedy[k] > 0 { // hosts on one router are no hops apart
					ratios[k] = append(ratios[k], cost/greedy[k])
				}
			}
		}
		add(fanout, byFanout)
		add(random, rng.Perm(len(m.between))[:s.Relays])
	}
	for k := range s.Relays {
		if c.Random = append(c.Random, experiment.EstimateOf(random[k])); byFanout != nil {
			c.Fanout = append(c.Fanout, experiment.EstimateOf(fanout[k]))
		}
	}
	return c
}

// metric holds the distance from each host to each.
type metric struct {
	name    string
	between [][]float64
}

// costs is the cost of the first relay, of the first two, and so on.
func (m metric) costs(members, relays []int) []float64 {
	nearest, costs := slices.Repeat([]float64{math.Inf(1)}, len(members)), make([]float64, len(relays))
	for k, relay := range relays {
		for i, member := range members {
			nearest[i] = min(nearest[i], m.between[relay][member])
			costs[k] += nearest[i]
		}
	}
	return costs
}

// greedy adds the relay that saves most, again and again. A site's saving can
// only shrink, so one whose last saving is no better than the best is skipped.
func (m metric) greedy(members []int, relays int) (chosen []int) {
	const far = 1e9 // beyond any distance, so that the first relay has a saving too
	nearest, saving := slices.Repeat([]float64{far}, len(members)), slices.Repeat([]float64{math.Inf(1)}, len(m.between))
	for range relays {
		best, most := 0, -1.0
		for site, from := range m.between {
			if saving[site] <= most {
				continue
			}
			saving[site] = 0
			for i, member := range members {
				saving[site] += max(nearest[i]-from[member], 0)
			}
			if saving[site] > most {
				best, most = site, saving[site]
			}
		}
		chosen, saving[best] = append(chosen, best), -1
		for i, member := range members {
			nearest[i] = min(nearest[i], m.between[best][member])
		}
	}
	return chosen
}
