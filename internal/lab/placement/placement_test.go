package placement

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/topology"
)

func onALine(hosts int) metric {
	var m metric
	for from := range hosts {
		m.between = append(m.between, nil)
		for to := range hosts {
			m.between[from] = append(m.between[from], math.Abs(float64(from-to)))
		}
	}
	return m
}

func TestGreedyMatchesItsNaiveTwin(t *testing.T) {
	m, rng := onALine(60), rand.New(rand.NewPCG(1, 2))
	for range 20 {
		members := rng.Perm(60)[:15]
		chosen := m.greedy(members, 8)
		for k, cost := range m.costs(members, chosen) {
			for site := range 60 {
				if other := m.costs(members, append(slices.Clone(chosen[:k]), site))[k]; other < cost {
					t.Fatalf("members %v: relay %d at %d costs %v, but at %d only %v", members, k, chosen[k], cost, site, other)
				}
			}
		}
	}
}

func TestLayoutsSpreadAsNamed(t *testing.T) {
	m, rng := onALine(400), rand.New(rand.NewPCG(1, 2))
	for _, l := range layouts {
		if all := l.draw(onALine(7), 7, rng); !slices.Equal(slices.Sorted(slices.Values(all)), everyHost(7)) {
			t.Errorf("%s fills a network as %v", l.name, all)
		}
		members := slices.Sorted(slices.Values(l.draw(m, 17, rng)))
		runs := 1
		for i := 1; i < len(members); i++ {
			if members[i]-members[i-1] > 5 {
				runs++
			}
		}
		if want := map[string]int{"scattered": 17, "one cluster": 1, "clustered": 4}[l.name]; len(members) != 17 || want != 0 && runs != want {
			t.Errorf("%s: %v", l.name, members)
		}
	}
}

func TestFanoutLiesBetweenGreedyAndRandom(t *testing.T) {
	study, err := NewStudy(topology.Dialup(300, 1), Options{Relays: 5, Trials: 10, Hosts: []int{7, 9}})
	if err != nil {
		t.Fatal(err)
	}
	r, err := study.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	c := r.Comparisons[0]
	if fanout, random := c.Fanout[4], c.Random[4]; c.Thesis != "1.1 to 1.2" || fanout.Mean < 1 || fanout.Mean+fanout.Margin > random.Mean-random.Margin {
		t.Errorf("%+v", c)
	}
	if r.Members != 60 || r.Greedy[1].MeanMs != 0 || r.Fanout[0].Links <= r.Fanout[4].Links {
		t.Errorf("greedy %+v, fan-out %+v", r.Greedy, r.Fanout)
	}
}

func TestImpossibleOptionsAreNamed(t *testing.T) {
	for want, o := range map[string]Options{
		"--relays": {Relays: 6, Trials: 1}, "--members": {Relays: 2, Members: 2, Trials: 1},
		"--trials": {Relays: 1}, "--hosts": {Relays: 1, Trials: 1, Hosts: []int{6}},
	} {
		if _, err := NewStudy(topology.ADSL(), o); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%+v: %v", o, err)
		}
	}
}
