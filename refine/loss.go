package refine

import (
	"cmp"
	"slices"
)

// LossThreshold is the share of its packets beyond which a link counts as lossy
// (Yoid, section 5.3.2.2).
const LossThreshold = 0.05

// Lossprint is how the data on one of a member's links fares. In the thesis a receiver
// counts the frames that it missed, and neighbours compare the counts to find the link
// at fault. Here the sending end knows what the link itself lost or delayed, whatever
// happened upstream, and tells the other end.
type Lossprint struct {
	// Parent says that the link is the one to the parent.
	Parent bool
	// Downstream says that this member sends data on the link.
	Downstream bool

	// Loss is the share of this member's packets that were lost. Lossy says that it
	// is over LossThreshold by more than chance.
	Loss  float64
	Lossy bool
	// Late says that data waits too long for the link, Standing that this is more
	// than a burst, and Draining that the wait is getting shorter without any loss.
	Late, Standing, Draining bool

	// Reported says that what the other end sends is lost or late, and Shared that
	// it says so of all its busy links, which puts the fault at that end.
	Reported, Shared bool
}

func (l Lossprint) suffers() bool { return l.Lossy || l.Late }

// LocateLoss finds which of the thesis's two faults a member has.
//
// With fanout, the losses are shared by all downstream links, so the member's own edge
// link is congested, and it should kick out children. With parent, the link to the
// parent is lossy. The member should then postpone its switch, to give the parent
// time to reduce its own fanout.
func LocateLoss(links []Lossprint) (fanout, parent bool) {
	parent = slices.ContainsFunc(links, func(l Lossprint) bool {
		return l.Parent && (l.suffers() || l.Reported) && !l.Shared && !l.Draining
	})
	return sharedLoss(links), parent
}

func sharedLoss(links []Lossprint) bool {
	elsewhere := slices.ContainsFunc(links, func(l Lossprint) bool { return l.Shared })
	downstream, bad := 0, 0
	for _, l := range links {
		if l.suffers() || l.Reported && !l.Shared {
			bad++
		}
		if !l.Downstream {
			continue
		}
		downstream++
		// Fewer copies shorten any queue, but do not cure a network that loses everywhere.
		if !l.Standing && (!l.Lossy || elsewhere) {
			return false
		}
	}
	return downstream > 0 && bad >= 2 // one bad link alone may be the other end's fault
}

// KickOut lists the children among links, by index, in the order in which a member
// with too large a fanout should disconnect them: the worst losses first, in steps of
// LossThreshold, and among equals the last.
func KickOut(links []Lossprint) (order []int) {
	for i, l := range slices.Backward(links) {
		if !l.Parent {
			order = append(order, i)
		}
	}
	grade := func(i int) int { return int(links[i].Loss / LossThreshold) }
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(grade(b), grade(a)) })
	return order
}
