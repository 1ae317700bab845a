package refine

import (
	"slices"
	"time"
)

// The group's cost is the delay from each sender to each member, weighted by
// the sender's share of the traffic, plus lambda times the delay of each link.
// Regrouped by link, that is the sum of each link's delay times its load, and
// the load follows from the sums of the subtree below. A move changes only the
// links on two rootpaths, so two rootpaths price it exactly. Costs are in
// milliseconds.

const (
	// lambda is the worth of a short link: 1 ms less of it equals 1 ms less
	// delay for lambda members. A guess.
	lambda = 2
	// idleRate, in bytes a second, is spread over all members, so that they
	// have equal shares in a silent group. Any rate that real traffic dwarfs will do.
	idleRate = 2
	// hop is added to each link's delay. Without it, members that lie on the way
	// to others join their paths for free, and depth grows far faster than log n.
	// Its size is a guess.
	hop = time.Millisecond
)

// group is the sums of the whole tree.
type group struct{ members, rate float64 }

// weight is a subtree's size and its share of the traffic.
type weight struct{ members, share float64 }

func (w weight) plus(o weight) weight  { return weight{w.members + o.members, w.share + o.share} }
func (w weight) minus(o weight) weight { return weight{w.members - o.members, w.share - o.share} }

func (g group) of(s Step) weight {
	return weight{float64(s.Members), (float64(s.Rate) + idleRate*float64(s.Members)/g.members) / (g.rate + idleRate)}
}

// load is the cost of each millisecond of the link above a subtree.
func (g group) load(w weight) float64 {
	return w.share*(g.members-w.members) + (1-w.share)*w.members + lambda
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// fork is two rootpaths from where they part: the mover's and its target's.
type fork struct {
	group
	mine, theirs []Step
}

// newFork fails if the paths are of two trees, or if the target is below the mover.
func newFork(mine, theirs []Step) (fork, bool) {
	shared := 0
	for shared < len(mine) && shared < len(theirs) && mine[shared].ID == theirs[shared].ID {
		shared++
	}
	if shared == 0 || shared == len(mine) {
		return fork{}, false
	}
	f := fork{mine: nested(mine[shared:]), theirs: nested(theirs[shared:])}
	members, rate := 1+float64(f.mine[0].Members), float64(f.mine[0].Rate)
	if len(f.theirs) > 0 {
		members, rate = members+float64(f.theirs[0].Members), rate+float64(f.theirs[0].Rate)
	}
	f.group = group{max(members, float64(mine[0].Members)), max(rate, float64(mine[0].Rate))}
	return f, true
}

// nested returns a path in which each link bears the cost of a hop, and each
// subtree holds the next, as it would if no news were on its way up.
func nested(path []Step) []Step {
	path = append([]Step(nil), path...)
	for i := range path {
		path[i].Delay += hop
	}
	for i := len(path) - 2; i >= 0; i-- {
		path[i].Members = max(path[i].Members, path[i+1].Members+1)
		path[i].Rate = max(path[i].Rate, path[i+1].Rate)
	}
	return path
}

// price is what a move would do for the group.
type price struct {
	gain float64
	// load is that of the links that would be replaced, and span their cost
	// before or after, whichever is more. They scale the errors in gain.
	load, span float64
	// lead is how much sooner messages from outside the subtree would reach it.
	lead float64
}

// priceMove prices hanging the last of mine under the last of theirs, at delay.
func priceMove(mine, theirs []Step, delay time.Duration) (price, bool) {
	f, ok := newFork(mine, theirs)
	if !ok {
		return price{}, false
	}
	return f.move(delay + hop), true
}

func (f fork) move(delay time.Duration) price {
	self := f.mine[len(f.mine)-1]
	moved := f.of(self)
	p := price{load: f.load(moved), lead: millis(self.Delay - delay)}
	p.gain, p.span = p.load*p.lead+f.shift(moved), p.load*millis(max(self.Delay, delay))
	outside := max(1-moved.share, 1e-9) // the share of the other senders, which must not round to zero
	for _, s := range f.mine[:len(f.mine)-1] {
		p.lead += millis(s.Delay) * (1 - 2*(f.of(s).share-moved.share)/outside)
	}
	for _, s := range f.theirs {
		p.lead -= millis(s.Delay) * (1 - 2*f.of(s).share/outside)
	}
	return p
}

// priceTakeover prices taking the slot of the last of theirs, and adopting it.
// The delays are those to its parent and to itself. It may be an ancestor.
func priceTakeover(mine, theirs []Step, toParent, toChild time.Duration) (price, bool) {
	last := len(theirs) - 1
	toParent, toChild = toParent+hop, toChild+hop
	f, ok := newFork(mine, theirs)
	if !ok || last == 0 {
		return price{}, false
	}
	moved := f.of(f.mine[len(f.mine)-1])
	var child Step
	var adopted weight
	if len(f.theirs) > 0 {
		child = f.theirs[len(f.theirs)-1]
		adopted, f.theirs = f.of(child), f.theirs[:len(f.theirs)-1]
	} else {
		f, _ = newFork(mine, theirs[:last])
		child, moved = f.mine[0], f.of(f.mine[len(f.mine)-1])
		adopted = f.of(child).minus(moved)
	}
	p, load := f.move(toParent), f.load(adopted)
	p.gain += millis(toParent)*(f.load(moved)-f.load(moved.plus(adopted))) + load*millis(child.Delay-toChild)
	p.load, p.span = p.load+load, p.span+load*millis(max(child.Delay, toChild))
	return p, true
}

// priceSwap prices changing places with the last of theirs. The delay between
// that one and the mover's parent is unknown, and taken at its worst.
func priceSwap(mine, theirs []Step, toParent, toChild time.Duration) (price, bool) {
	f, ok := newFork(mine, theirs)
	if !ok || len(f.theirs) == 0 {
		return price{}, false
	}
	toParent, toChild = toParent+hop, toChild+hop
	self, child := f.mine[len(f.mine)-1], f.theirs[len(f.theirs)-1]
	alongTree := -self.Delay
	for _, s := range slices.Concat(f.mine, f.theirs) {
		alongTree += s.Delay
	}
	f.theirs = f.theirs[:len(f.theirs)-1]
	p, load, worst := f.move(toParent), f.load(f.of(child)), min(alongTree, toChild+self.Delay)
	p.gain = p.load*millis(self.Delay-toParent) + load*millis(child.Delay-worst) + f.shift(f.of(self).minus(f.of(child)))
	p.load, p.span = p.load+load, p.span+load*millis(child.Delay)
	return p, true
}

// shift is the gain on the links of both branches, if w crosses from mine to theirs.
func (f fork) shift(w weight) (gain float64) {
	for _, s := range f.mine[:len(f.mine)-1] {
		gain += millis(s.Delay) * (f.load(f.of(s)) - f.load(f.of(s).minus(w)))
	}
	for _, s := range f.theirs {
		gain += millis(s.Delay) * (f.load(f.of(s)) - f.load(f.of(s).plus(w)))
	}
	return gain
}
