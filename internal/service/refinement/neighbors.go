package refinement

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/refine"
)

// strainedAfter is the queue from which on a member declines optional work. A guess.
const strainedAfter = 50 * time.Millisecond

// neighbor is the other end of a tree link. One whose link turns around starts afresh.
type neighbor struct {
	service.Neighbor
	since  clock.Time
	sums   wire.Sums // of a child; it counts as one silent member until summed
	summed bool
	told   bool // it has had this member's sums or place at least once
	flow   flow
}

// neighbors mirrors the tree's list, in its order, at the end of every step.
type neighbors struct {
	all    []*neighbor
	parent *neighbor // one of all, or nil
}

func (ns *neighbors) find(k *service.Link) *neighbor {
	for _, n := range ns.all {
		if n.Link == k {
			return n
		}
	}
	return nil
}

func (ns *neighbors) match(tree []service.Neighbor) bool {
	return slices.EqualFunc(ns.all, tree, func(n *neighbor, t service.Neighbor) bool {
		return n.Link == t.Link && n.Parent == t.Parent && n.Foster == t.Foster
	})
}

func (ns *neighbors) follow(s *service.Step, q Queues) {
	var next neighbors
	for _, t := range s.Tree.Neighbors() {
		n := ns.find(t.Link)
		if n == nil || n.Parent != t.Parent {
			n = &neighbor{since: s.Now, sums: wire.Sums{Members: 1}, flow: flow{last: read(s, q, t.Link)}}
		}
		n.Neighbor, next.all = t, append(next.all, n)
		if n.Parent {
			next.parent = n
		}
	}
	*ns = next
}

// measure ends a beat of each link's flow.
func (ns *neighbors) measure(s *service.Step, q Queues, lateness time.Duration) {
	for _, n := range ns.all {
		now := read(s, q, n.Link)
		if s.Now-n.since < catchUp {
			now.backlog = 0
		}
		n.flow.measure(now, lateness)
	}
}

// strained reports whether all that this member sends stands in a queue, or its only
// neighbour says so of the other direction.
func (ns *neighbors) strained(s *service.Step) bool {
	strained := len(ns.all) == 1 && ns.all[0].flow.reported(s.Now)
	for _, n := range ns.all {
		if !n.flow.sends {
			continue
		}
		if stats := s.Links.Stats(n.Link); queueOf(stats) < strainedAfter+idleOf(stats)/2 { // jitter grows with distance
			return false
		}
		strained = true
	}
	return strained
}

func (ns *neighbors) children(s *service.Step) (children []refine.Child) {
	for _, n := range ns.all {
		if n.Parent {
			continue
		}
		children = append(children, refine.Child{
			Step:       refine.Step{ID: uint64(n.Contact.Node), Class: int(n.sums.Class), Members: n.sums.Members, Rate: n.sums.Rate},
			MayInherit: n.summed && !n.Foster && s.Tree.MayInherit(n.Contact),
			Sturdy:     n.sums.Sturdy && s.Now-n.since >= rootDwell,
			Far:        n.sums.Far,
			Planner:    n.sums.Planner,
			Late:       n.flow.lateFor >= standingBeats,
		})
	}
	return children
}

// sendLossprints tells the other end of each link that suffers how the other links fare.
func (ns *neighbors) sendLossprints(s *service.Step) {
	var all wire.Lossprint
	for _, n := range ns.all {
		if n.flow.bad(s.Now) {
			all.Bad++
		} else if n.flow.sends {
			all.Good++
		}
	}
	for _, n := range ns.all {
		if n.flow.suffers() {
			s.Send(n.Link, &wire.Lossprint{Good: all.Good, Bad: all.Bad - 1})
		}
	}
}

func lossprints(links []*neighbor, now clock.Time) []refine.Lossprint {
	prints := make([]refine.Lossprint, len(links))
	for i, n := range links {
		prints[i] = n.flow.lossprint(now)
		prints[i].Parent = n.Parent
	}
	return prints
}
