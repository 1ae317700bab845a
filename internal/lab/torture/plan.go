package torture

import (
	"fmt"
	"strings"
	"time"

	"github.com/yoidnet/overlay/refine"
)

const maxGroup = 200

// plan is what a seed decides before its run starts.
type plan struct {
	members   int
	spare     int // hosts for late joiners
	neighbors [2]int
	diameter  time.Duration
	jitter    float64
	natOneIn  int           // of the hosts; zero for none
	joinSpan  time.Duration // within which the first members start
	stormFrom time.Duration
	stormTo   time.Duration

	retainBytes int
	retainFor   time.Duration
	stall       time.Duration

	senders    int
	batches    int  // that all senders together publish during the storm
	large      bool // some messages go in chunks
	saturating bool // some senders go as fast as they may
	bursts     int  // of datagrams
	mergeAbove int  // zero is the default
	policy     refine.Policy
	options

	faults     []fault // each seed uses few, so that they meet in many mixes
	faultCount int
	briefest   time.Duration // of the faults that last
	encode     bool
}

// options are the features that a group may do without.
type options struct {
	passive, history, watchers bool // of some members
	outsider                   bool // a sender that is no member, on the last host
	signed                     bool
	classes, audiences         bool // differ between members
	planner                    bool // on the first host
	unequal                    bool // some members retain less, and stall timeouts differ
	answering                  bool // some members answer at length, from their receive loops
	slowJobs                   bool
}

func drawOptions(d dice, members int) options {
	return options{
		passive: d.oneIn(6), history: d.oneIn(6), watchers: d.oneIn(6) && members <= 64,
		outsider: d.oneIn(6), signed: d.oneIn(8) && members <= 8, // signatures are slow
		classes: d.oneIn(6), audiences: d.oneIn(8), planner: d.oneIn(8) && members <= 32,
		unequal: d.oneIn(4), answering: d.oneIn(6), slowJobs: d.oneIn(4),
	}
}

func drawPlan(d dice) plan {
	p := plan{
		members:     d.scale(2, maxGroup),
		spare:       8,
		diameter:    d.span(time.Millisecond, 120*time.Millisecond),
		jitter:      float64(d.below(4)) / 10,
		joinSpan:    d.span(time.Millisecond, 3*time.Second),
		retainBytes: 32 << 20,
		retainFor:   2 * time.Minute,
		stall:       d.span(2*time.Second, 10*time.Second),
		batches:     d.scale(10, 400),
		large:       d.oneIn(5),
		saturating:  d.oneIn(6),
		faultCount:  d.scale(1, 24),
		briefest:    50 * time.Millisecond,
		encode:      d.oneIn(8),
	}
	p.senders = d.scale(1, min(p.members, 8))
	p.stormFrom = d.upTo(p.joinSpan + 2*time.Second)
	p.stormTo = p.stormFrom + d.span(time.Second, 20*time.Second)

	if p.members <= 32 && d.oneIn(4) { // old enough for the root role to move
		p.stormFrom, p.stormTo = p.stormFrom+18*time.Second, p.stormTo+20*time.Second
	}
	if d.oneIn(8) {
		p.natOneIn = d.between(1, 3)
	}

	// A limit of 2 makes a chain, whose repairs take time in the square of its length.
	fewest := 2
	if p.members > 24 {
		fewest = 3
	}
	p.neighbors[0] = d.scale(fewest, 12)
	if p.neighbors[1] = p.neighbors[0]; d.oneIn(3) {
		p.neighbors[1] += d.below(8)
	}
	if d.oneIn(5) || p.saturating && d.oneIn(2) {
		p.retainBytes = d.scale(512, 4096) << 10
	}
	if d.oneIn(4) { // outages that outlast retention
		p.retainFor = d.span(3*time.Second, 8*time.Second)
		p.briefest = p.retainFor / 2
		p.stormTo += 2 * p.retainFor
	}
	if d.oneIn(3) {
		p.bursts, p.mergeAbove = d.scale(5, 100), d.below(2)*d.between(2, 4)
	}
	p.policy = refine.Cost
	if d.oneIn(8) {
		p.policy = []refine.Policy{refine.HMTP, refine.Yoid}[d.below(2)]
	}
	if p.options = drawOptions(d, p.members); p.unequal { // faults that outlast stall timeouts
		p.briefest, p.stormTo = max(p.briefest, time.Second), p.stormTo+10*time.Second
	}
	sound := d.oneIn(3) || p.unequal && d.oneIn(2) // a network that never fails lets the checkers demand most
	for len(p.faults) == 0 {
		for _, f := range faults {
			if d.oneIn(2) && (!sound || !f.impairs) {
				p.faults = append(p.faults, f)
			}
		}
	}
	return p
}

func (p plan) outsideHost() int { return p.members + p.spare }

func (p plan) String() string {
	names := make([]string, len(p.faults))
	for i, f := range p.faults {
		names[i] = f.name
	}
	nat := "none"
	if p.natOneIn > 0 {
		nat = fmt.Sprint("1 in ", p.natOneIn)
	}
	return fmt.Sprintf("%d members with %d to %d neighbours, up to %v apart, %s behind NAT; retention %d KiB and %v\n"+
		"%d senders (large messages: %t, saturating: %t), %d bursts of datagrams, policy %v, %+v\n%d faults from %.3f s to %.3f s, among: %s",
		p.members, p.neighbors[0], p.neighbors[1], p.diameter, nat, p.retainBytes>>10, p.retainFor,
		p.senders, p.large, p.saturating, p.bursts, p.policy, p.options,
		p.faultCount, p.stormFrom.Seconds(), p.stormTo.Seconds(), strings.Join(names, ", "))
}
