package refine

import (
	"cmp"
	"slices"
	"time"
)

// threshold is the least gain that is worth a move. Without one, errors of measurement
// would keep members oscillating (HMTP, section V-D).
type threshold struct {
	perLoad float64 // milliseconds
	ofSpan  float64
}

// All three are guesses.
var (
	// An eager member's is just above the error of a measured delay.
	eagerThreshold   = threshold{perLoad: 1, ofSpan: 0.05}
	settledThreshold = threshold{perLoad: 20, ofSpan: 0.3}
	// A misplaced member takes any parent within a second of its own.
	misplacedThreshold = threshold{perLoad: -1000}
)

// excess is by how much a price clears the threshold.
func (t threshold) excess(p price) float64 { return p.gain - t.perLoad*p.load - t.ofSpan*p.span }

// A feed fails its trial if it falls short of its price by more than leadMargin and
// leadErrors standard errors. Both are guesses.
const (
	leadMargin = 10 * time.Millisecond
	leadErrors = 3
)

// costRule makes the moves that lower the group's cost, which price.go defines.
type costRule struct{}

func (costRule) String() string { return "default" }

func (costRule) Traits() Traits { return Traits{} }

func (costRule) Search(s *Snapshot) Search {
	onLAN := !slices.ContainsFunc(s.Path, func(step Step) bool { return step.Delay > 0 })
	switch {
	case s.Fleeing:
		return ProbePromising
	case s.Lossy: // probes would add to the trouble, and measure its queue
		return Stay
	case s.outranksParent() || s.Steady && !onLAN:
		return ProbePromising
	}
	return Stay
}

func (costRule) Moves(s *Snapshot) []Move {
	if s.isRoot() {
		return towardTraffic(s)
	}
	if len(s.Path) == 0 || !s.Steady && !s.Misplaced() {
		return nil
	}
	var all []pricedMove
	for i := range s.Candidates {
		all = append(all, s.movesBy(&s.Candidates[i])...)
	}
	t := s.threshold()
	slices.SortStableFunc(all, func(a, b pricedMove) int { return cmp.Compare(t.excess(b.price), t.excess(a.price)) })
	var moves []Move
	for _, m := range all {
		if t.excess(m.price) > 0 {
			m.Lead = time.Duration(m.price.lead * float64(time.Millisecond))
			moves = append(moves, m.Move)
		}
	}
	return moves
}

// Passes turns down a feed that is clearly later than its price says, which no probe can show.
func (costRule) Passes(m Move, leads []time.Duration) bool {
	if len(leads) < minSamples {
		return true
	}
	mean, standardError := estimate(leads)
	return mean+leadErrors*standardError+millis(leadMargin) >= millis(m.Lead)
}

// Promise is what a plain move to c would gain by [Cost], in milliseconds for each member
// that it concerns, and whether or not c has room. It shows where to probe next, since
// c's children are likely to be about as good. It fails if c is in another tree, or
// below this member.
func (s *Snapshot) Promise(c Candidate) (float64, bool) {
	p, ok := priceMove(s.Path, c.Path, c.Delay)
	if !ok {
		return 0, false
	}
	return p.gain / p.load, true
}

func (s *Snapshot) threshold() threshold {
	switch {
	case s.Misplaced():
		return misplacedThreshold
	case s.Overloaded && len(s.Children) > 0: // a move on its thin link holds up its children
		return settledThreshold
	case s.Eager:
		return eagerThreshold
	}
	return settledThreshold
}

type pricedMove struct {
	Move
	price price
}

// movesBy lists the moves that c's answer makes possible: below c, or into its slot.
func (s *Snapshot) movesBy(c *Candidate) (moves []pricedMove) {
	if p, ok := priceMove(s.Path, c.Path, c.Delay); ok && c.Room && s.mayFeed(c) {
		moves = append(moves, pricedMove{Move{Kind: Plain, To: c.ID}, p})
	}
	above := s.parentOf(c)
	// A member that flees may itself be the one at fault, and so displaces nobody.
	if above == nil || s.Fleeing || !s.mayFeed(above) || !s.mayDisplace(c) {
		return moves
	}
	if p, ok := priceTakeover(s.Path, c.Path, above.Delay, c.Delay); ok && s.CanAdopt {
		moves = append(moves, pricedMove{Move{Kind: Takeover, To: above.ID, Other: c.ID}, p})
	}
	if p, ok := priceSwap(s.Path, c.Path, above.Delay, c.Delay); ok && s.CanSwap {
		moves = append(moves, pricedMove{Move{Kind: Swap, To: above.ID, Other: c.ID}, p})
	}
	return moves
}

// mayFeed reports whether c is fit to be the parent.
func (s *Snapshot) mayFeed(c *Candidate) bool {
	return s.mayJoin(c.ID) && s.Admits(c.Class) && (!c.Thin || s.Fleeing)
}

// parentOf returns nil unless c's parent is a candidate too.
func (s *Snapshot) parentOf(c *Candidate) *Candidate {
	for i := range s.Candidates {
		if len(c.Path) > 1 && s.Candidates[i].ID == c.Path[len(c.Path)-2].ID {
			return &s.Candidates[i]
		}
	}
	return nil
}
