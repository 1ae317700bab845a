package experiment

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/topology"
)

// Limits of a real run. The coordinator keeps every delivery in memory.
const (
	maxRealMembers    = 1000
	maxRealDeliveries = 50_000_000
)

// Workload is what agents need to know of a plan, beyond its orders.
type Workload struct {
	Sends              []bool // by member
	SendFrom, Duration time.Duration
	Interval           time.Duration
	Size, MaxNeighbors int
	Policy             Policy
	Jitter             float64
}

// Workload describes the members and their traffic.
func (p *Plan) Workload() Workload {
	s := &p.scenario
	return Workload{p.sends, s.sendFrom, s.duration, s.interval, s.size, s.maxNeighbors, s.policy, s.jitter}
}

// Check holds a workload that came over the network to a scenario's limits.
func (w Workload) Check() error {
	if len(w.Sends) > maxRealMembers || w.Duration > maxDuration || w.Interval < minInterval || w.Interval > maxDuration ||
		w.Size < 0 || w.Size > maxSize || w.SendFrom < 0 || int(w.Policy) >= len(policies) || !(w.Jitter >= 0 && w.Jitter <= 1) {
		return errors.New("the workload is beyond the limits of a scenario")
	}
	return nil
}

// PlanReal is Plan for real hosts, where members are numbered in the order in
// which they join. Unless its delays are to be emulated, the network serves only
// to count the members, and may be left out.
func (s *Scenario) PlanReal(emulate bool) (*Plan, error) {
	own := *s
	if !emulate {
		own.network = cmp.Or(own.network, "internet")
	}
	p, err := own.Plan()
	if err != nil {
		return nil, err
	}
	if err := p.checkRealLimits(); err != nil {
		return nil, err
	}
	if emulate {
		p.emulated = s.network
	} else {
		p.network, p.scenario.jitter = topology.Flat(p.Members()), 0
		if s.network != "" {
			p.network.Notes = []string{fmt.Sprintf("the network is the agents' own; --emulate would add the delays of %s", s.network)}
		}
	}
	p.renumber()
	return p, nil
}

func (p *Plan) checkRealLimits() error {
	s := &p.scenario
	if s.members > maxRealMembers {
		return s.refuse("members", "a real run takes at most %d members; simulate a larger group", maxRealMembers)
	}
	senders := len(slices.DeleteFunc(slices.Clone(p.sends), func(sends bool) bool { return !sends }))
	if deliveries := int64((s.duration-s.sendFrom)/s.interval) * int64(senders*(s.members-1)); deliveries > maxRealDeliveries {
		return s.refuse("interval", "a real run records at most %d million deliveries, and this one has %d million; send less often, or shorten it",
			maxRealDeliveries/1_000_000, deliveries/1_000_000)
	}
	return nil
}

// renumber makes the scenario one about the matrix that the run will measure.
func (p *Plan) renumber() {
	s := &p.scenario
	if s.senders.hosts != nil {
		s.senders.hosts, _ = p.membersAt(s.senders.hosts)
	}
	for i := range s.faults {
		if f := &s.faults[i]; f.hosts != nil {
			members, _ := p.membersAt(f.hosts)
			f.retarget(members)
		}
	}
	p.rows = make([]int, s.members)
	for member := range p.rows {
		p.rows[member] = member
	}
	s.network, s.unit, s.lastHop, s.hosts = matrixFile, time.Millisecond, unset, p.rows
}

// AddedDelay is the one-way delay that agents emulate between two members.
func (p *Plan) AddedDelay(from, to int) time.Duration {
	if p.emulated == "" {
		return 0
	}
	return p.network.Delay(from, to)
}
