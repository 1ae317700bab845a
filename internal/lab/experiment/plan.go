package experiment

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/lab/topology"
)

const (
	defaultMembers = 100
	// settlingTime is how long a group gets after the last change before it
	// counts as settled.
	settlingTime = 2 * time.Minute
)

var generators = map[string]func(hosts int, seed uint64) *topology.Network{
	"waxman": topology.Waxman,
	"dialup": topology.Dialup,
	"adsl":   func(int, uint64) *topology.Network { return topology.ADSL() },
	"internet": func(hosts int, seed uint64) *topology.Network {
		return topology.Internet(min(hosts, topology.MaxMatrixHosts), seed)
	},
}

func isGenerated(network string) bool { return generators[strings.ToLower(network)] != nil }

// Plan is a scenario that is known to be possible, with its random choices
// made. Members are numbered in the order in which they join.
type Plan struct {
	scenario Scenario          // with every default filled in
	network  *topology.Network // of the members only
	rows     []int             // each member's host in the whole network
	sends    []bool
	steps    []step // by time
	emulated string // the network whose delays a real run adds
}

// Members is the size of the group, absent members included.
func (p *Plan) Members() int { return len(p.rows) }

// Notes tells the user what had to be repaired or assumed in the network.
func (p *Plan) Notes() []string { return p.network.Notes }

// Plan reads or generates the network and checks the settings against each
// other. Every error is a fault in the user's input.
func (s *Scenario) Plan() (*Plan, error) {
	p := &Plan{scenario: *s}
	if err := p.placeMembers(rand.New(rand.NewPCG(s.seed, 0x706c616e))); err != nil {
		return nil, err
	}
	// The other choices do not depend on the network, so that a replay on a
	// measured one has the same senders and victims.
	rng := rand.New(rand.NewPCG(s.seed, 0x63686f6f7365))
	if err := p.chooseSenders(rng); err != nil {
		return nil, err
	}
	if err := p.fillInTimes(); err != nil {
		return nil, err
	}
	if err := p.scheduleFaults(rng); err != nil {
		return nil, err
	}
	return p, nil
}

// Network reads or generates the scenario's network, with all its hosts.
func (s *Scenario) Network() (*topology.Network, error) {
	if generate := generators[strings.ToLower(s.network)]; generate != nil {
		hosts := cmp.Or(s.members, defaultMembers)
		if s.hosts != nil {
			hosts = slices.Max(s.hosts) + 1
		}
		return generate(hosts, s.seed), nil
	}
	const choices = "give a matrix or GML file, or one of waxman, dialup, adsl and internet"
	if s.network == "" {
		return nil, s.refuse("network", "is missing: %s", choices)
	}
	network, err := topology.Load(s.network, s.unit)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, s.refuse("network", "there is no file %s: %s", s.network, choices)
	}
	return network, err
}

func (p *Plan) placeMembers(rng *rand.Rand) error {
	s := &p.scenario
	network, err := s.Network()
	if err != nil {
		return err
	}
	available := network.Hosts()
	switch {
	case s.hosts != nil && slices.Max(s.hosts) >= available:
		return s.refuse("hosts", "the network's hosts are numbered from 0 to %d", available-1)
	case s.hosts != nil && s.members != 0 && s.members != len(s.hosts):
		return s.refuse("members", "%d members do not fit the %d hosts that are listed; leave one of the two out", s.members, len(s.hosts))
	case s.hosts != nil:
		p.rows = s.hosts
	case s.members > available:
		return s.refuse("members", "the network has only %d hosts, and each takes one member", available)
	default:
		p.rows = rng.Perm(available)
		if isGenerated(s.network) {
			slices.Sort(p.rows) // they are random already, and their order may have a meaning
		}
		p.rows = p.rows[:cmp.Or(s.members, available)]
	}
	if s.members = len(p.rows); s.members < 2 || s.members > maxMembers {
		return s.refuse("members", "a group needs from 2 to %d members, not %d", maxMembers, s.members)
	}
	if s.absent >= s.members {
		return s.refuse("absent", "at least one of the %d members must be there from the start", s.members)
	}
	if p.network = network.Subset(p.rows); s.lastHop != unset {
		p.network = p.network.WithLastHop(s.lastHop)
	}
	return nil
}

func (p *Plan) membersAt(hosts []int) ([]int, error) {
	memberAt := slices.Repeat([]int{-1}, max(slices.Max(p.rows), slices.Max(hosts))+1)
	for member, host := range p.rows {
		memberAt[host] = member
	}
	members := make([]int, len(hosts))
	for i, host := range hosts {
		if members[i] = memberAt[host]; members[i] < 0 {
			return nil, fmt.Errorf("host %d has no member; choose the members' hosts with the setting hosts", host)
		}
	}
	return members, nil
}

func (p *Plan) chooseSenders(rng *rand.Rand) error {
	s := &p.scenario
	chosen := rng.Perm(s.members)
	switch who := s.senders; {
	case who.count > s.members:
		return s.refuse("senders", "there are only %d members", s.members)
	case who.count > 0:
		chosen = chosen[:who.count]
	case who.first:
		chosen = []int{0}
	case who.last:
		chosen = []int{s.members - 1}
	case who.hosts != nil:
		var err error
		if chosen, err = p.membersAt(who.hosts); err != nil {
			return s.refuse("senders", "%v", err)
		}
	}
	p.sends = make([]bool, s.members)
	for _, member := range chosen {
		p.sends[member] = true
	}
	if s.interval == unset {
		s.interval = defaultInterval(len(chosen), s.members)
	}
	return nil
}

// defaultInterval sends often enough for members to learn who the senders are.
// Only groups of over 500 go slower, to keep the deliveries within bounds.
func defaultInterval(senders, members int) time.Duration {
	const deliveriesPerSecond = 25000
	regular := min(max(time.Duration(senders)*100*time.Millisecond, time.Second), 10*time.Second)
	return max(regular, time.Duration(senders*members/deliveriesPerSecond)*time.Second)
}

func (p *Plan) fillInTimes() error {
	s := &p.scenario
	if s.joinOver == unset {
		s.joinOver = min(s.duration/10, time.Minute)
	}
	if s.joinOver >= s.duration {
		return s.refuse("join-over", "members must have joined before the run ends, at %s", formatDuration(s.duration))
	}
	if s.measureFrom >= s.duration {
		return s.refuse("measure-from", "measuring must begin before the run ends, at %s", formatDuration(s.duration))
	}
	if s.sendFrom >= s.duration {
		return s.refuse("send-from", "sending must begin before the run ends, at %s", formatDuration(s.duration))
	}
	return nil
}

// lastChange is when the last join, fault or start of traffic is over.
func (p *Plan) lastChange() time.Duration {
	last := p.scenario.sendFrom
	for _, step := range p.steps {
		last = max(last, step.at+step.fault.lasts)
	}
	return last
}

// settledFrom leaves a short run half of its remaining time to measure in.
func (p *Plan) settledFrom() time.Duration {
	if p.scenario.measureFrom != unset {
		return p.scenario.measureFrom
	}
	last := p.lastChange()
	return last + min(settlingTime, (p.scenario.duration-last)/2)
}
