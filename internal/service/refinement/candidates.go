package refinement

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/refine"
)

// All of these are guesses.
const (
	maxCandidates = 128
	// revisit is how long a probe's result is taken to hold.
	revisit = 20 * time.Second

	// Promises for want of a price.
	unknown  = -30
	hopeless = -300 // of a member that cannot be the parent
)

// candidate is a member that might be a better parent.
type candidate struct {
	contact wire.Contact
	// promise is as in refine.Snapshot.Promise. Until a member is probed, it has its parent's.
	promise  float64
	probedAt clock.Time

	// From the last probe. Unless that was answered from outside this member's subtree, rtt is zero.
	rtt   time.Duration
	addr  netip.AddrPort
	class wire.Class
	thin  bool
	info  *wire.Info // only during a search, since it is large
}

// due lets a second pass for each millisecond by which a member fell short. One that is
// misplaced cannot wait so long, and will take a parent that is farther.
func (c *candidate) due(now clock.Time, misplaced bool) bool {
	age := now - c.probedAt
	return c.probedAt == 0 || (age-revisit).Seconds() > -min(c.promise, 0) || misplaced && age > fleeAfter*beat
}

// note takes the answer to a probe, or nil, and prices it by what this member knows.
func (c *candidate) note(now clock.Time, a *service.Answer, v view) {
	c.probedAt, c.rtt, c.info, c.promise = now, 0, nil, hopeless
	if a == nil || a.Info.BelowAsker {
		return
	}
	c.rtt, c.addr, c.class, c.info = max(a.RTT, 1), a.Addr, a.Info.Class, a.Info
	if a.Info.Place != nil {
		c.thin = a.Info.Place.Thin
	}
	promise, priced := v.snapshot.Promise(c.describe())
	switch {
	case !v.snapshot.Admits(int(c.class)):
	case priced && v.summed:
		c.promise = promise
	default:
		c.promise = unknown
	}
}

func (c *candidate) delay() time.Duration { return beyondLAN(c.rtt / 2) }

func (c *candidate) describe() refine.Candidate {
	d := refine.Candidate{ID: uint64(c.contact.Node), Class: int(c.class), Delay: c.delay(), Thin: c.thin}
	if c.info != nil {
		d.Room = c.info.Room
		d.Path = steps(c.path())
	}
	return d
}

// path is the candidate's rootpath, if this search has learnt it.
func (c *candidate) path() []wire.Step {
	if c.info == nil || c.info.Place == nil {
		return nil
	}
	return c.info.Place.Path
}

// answer is what the tree needs to dial the candidate.
func (c *candidate) answer() *service.Answer {
	return &service.Answer{Contact: c.contact, Info: cmp.Or(c.info, &wire.Info{Class: c.class}), RTT: c.rtt, Addr: c.addr}
}

// candidates is Yoid's list of candidate-parents, each once. It steers probes to where
// the gains were, so that few of them search a large tree.
type candidates []*candidate

func (cs candidates) find(n wire.Node) *candidate {
	for _, c := range cs {
		if c.contact.Node == n {
			return c
		}
	}
	return nil
}

// add lists a member. A guess never replaces a probe's result, nor does no guess a guess.
func (cs *candidates) add(contact wire.Contact, promise float64) {
	if c := cs.find(contact.Node); c == nil {
		*cs = append(*cs, &candidate{contact: contact, promise: promise})
	} else if c.probedAt == 0 && promise != unknown {
		c.promise = promise
	}
}

// trim keeps the most promising.
func (cs *candidates) trim() {
	slices.SortStableFunc(*cs, func(a, b *candidate) int { return cmp.Compare(b.promise, a.promise) })
	if len(*cs) > maxCandidates {
		*cs = slices.Delete(*cs, maxCandidates, len(*cs))
	}
}

// best returns the most promising that is eligible, or nil.
func (cs candidates) best(eligible func(*candidate) bool) (best *candidate) {
	for _, c := range cs {
		if eligible(c) && (best == nil || c.promise > best.promise) {
			best = c
		}
	}
	return best
}

// next returns the first that is eligible from a position on, or nil.
func (cs candidates) next(from int, eligible func(*candidate) bool) *candidate {
	for i := range cs {
		if c := cs[(from+i)%len(cs)]; eligible(c) {
			return c
		}
	}
	return nil
}

// distances lists what a planner may use.
func (cs candidates) distances(avoided wire.Node) (list []wire.Distance) {
	for _, c := range cs {
		if c.rtt > 0 && c.contact.Node != avoided && len(list) < wire.MaxDistances {
			list = append(list, wire.Distance{To: c.contact.Node, Delay: c.delay()})
		}
	}
	return list
}
