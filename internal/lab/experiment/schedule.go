package experiment

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// step is one fault's effect on some members at one moment.
type step struct {
	at      time.Duration
	fault   *fault
	members []int // none for a fault of the root or the rendezvous
}

// maxHits bounds the members that all faults hit together, since one short line
// can name thousands.
const maxHits = 1_000_000

func tooManyHits(origin string) error {
	return fmt.Errorf("%s: the faults hit members more than the limit of %d times; use fewer or smaller ones", origin, maxHits)
}

// scheduler follows who is in the group, to pick each fault's members and to
// refuse a fault that would find none. Only the root is picked in the run.
type scheduler struct {
	*Plan
	rng     *rand.Rand
	present []bool
	since   []time.Duration // each member's last coming or going
	// departures end the stays that arrive drew, unless a fault comes first.
	departures []*step
}

// spread is the time of the i-th of n things that begin at once and end after over.
func spread(over time.Duration, i, n int) time.Duration {
	return over * time.Duration(i) / time.Duration(max(n-1, 1))
}

func (p *Plan) scheduleFaults(rng *rand.Rand) error {
	s := &p.scenario
	c := &scheduler{p, rng, make([]bool, s.members), make([]time.Duration, s.members), make([]*step, s.members)}
	founding := &fault{action: join}
	for member := range s.members - s.absent {
		c.move(step{spread(s.joinOver, member, s.members-s.absent), founding, []int{member}})
	}
	s.faults = slices.SortedStableFunc(slices.Values(s.faults), func(a, b fault) int { return cmp.Compare(a.at, b.at) })
	hits := 0
	for i := range s.faults {
		f := &s.faults[i]
		if f.end() >= s.duration {
			return fmt.Errorf("%s: %q must be over before the run ends, at %s", f.origin, f.text, formatDuration(s.duration))
		}
		c.departBy(f.at)
		members, err := c.pick(f)
		if err != nil {
			return fmt.Errorf("%s: %q is impossible: %w", f.origin, f.text, err)
		}
		if hits += len(members); hits > maxHits {
			return tooManyHits(f.origin)
		}
		if f.root || !f.action.changesMembership() {
			p.steps = append(p.steps, step{f.at, f, members})
			continue
		}
		for k, member := range members {
			if f.action == arrive {
				c.arrive(f, member)
			} else {
				c.move(step{f.at + spread(f.over, k, len(members)), f, []int{member}})
			}
		}
	}
	c.departBy(s.duration)
	slices.SortStableFunc(p.steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })
	return nil
}

// move adds a step by which one member comes or goes.
func (c *scheduler) move(s step) {
	member, f := s.members[0], s.fault
	c.present[member], c.since[member], c.departures[member] = f.action.adds() || f.lasts > 0, s.at+f.lasts, nil
	c.steps = append(c.steps, s)
}

// arrive draws a time at random, which for a given number of arrivals is what a
// Poisson process does, and a stay from a Pareto distribution.
func (c *scheduler) arrive(f *fault, member int) {
	at := f.at + time.Duration(c.rng.Float64()*float64(f.over))
	c.move(step{at, f, []int{member}})
	if f.stay == 0 {
		return
	}
	until, how := float64(at)+float64(f.stay)*math.Exp(c.rng.ExpFloat64()/f.shape), leave
	if c.rng.Float64() < f.crashing {
		how = crash
	}
	if until < float64(c.scenario.duration) {
		c.departures[member] = &step{time.Duration(until), &fault{action: how}, []int{member}}
	}
}

func (c *scheduler) departBy(t time.Duration) {
	for _, departure := range c.departures {
		if departure != nil && departure.at <= t {
			c.move(*departure)
		}
	}
}

func (c *scheduler) pick(f *fault) ([]int, error) {
	var eligible []int
	for member, present := range c.present {
		if f.action == limit || present != f.action.adds() && c.since[member] <= f.at {
			eligible = append(eligible, member)
		}
	}
	state := "in the group"
	if f.action.adds() {
		state = "out of the group (see the setting absent)"
	}
	switch {
	case f.root || f.action == stop:
		return nil, nil
	case f.hosts != nil:
		members, err := c.membersAt(f.hosts)
		for i, member := range members {
			if _, found := slices.BinarySearch(eligible, member); !found {
				return nil, fmt.Errorf("at that time host %d is not %s", f.hosts[i], state)
			}
		}
		return members, err
	}
	count := cmp.Or(f.count, int(math.Ceil(f.share*float64(len(eligible))-1e-9)))
	if count > len(eligible) || count == 0 {
		return nil, fmt.Errorf("it takes %d of the %d members that are %s at that time", count, len(eligible), state)
	}
	c.rng.Shuffle(len(eligible), func(i, j int) { eligible[i], eligible[j] = eligible[j], eligible[i] })
	return slices.Clone(eligible[:count]), nil
}
