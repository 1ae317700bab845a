package refinement

import (
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/refine"
)

// This file puts what the parts know into the terms of those who decide.

// snapshot is what this member knows, but for its candidates, which a search adds.
func (r *Service) snapshot(s *service.Step) refine.Snapshot {
	parent := r.neighbors.parent
	snap := refine.Snapshot{
		Children:   r.neighbors.children(s),
		Steady:     r.position.steadiness.since(s.Now) >= settleTime,
		Eager:      r.pace.eager(s.Now),
		Receiving:  r.search.lastBatches > 0,
		Lossy:      parent != nil && parent.flow.bad(s.Now),
		Fleeing:    r.loss.flight.fleeing(parent),
		Avoid:      uint64(r.loss.flight.avoided(s.Now)),
		Overloaded: overloaded(s),
		CanAdopt:   s.Tree.Spare() > 0 && !r.thin(s),
		CanSwap:    parent != nil && parent.Contact.Reach == wire.Open,
	}
	rootpath, summed := s.Tree.Rootpath(), r.position.place(s, &r.neighbors).Path
	if describes(summed, rootpath) {
		snap.Path = steps(summed)
	} else {
		snap.Path, snap.Steady = make([]refine.Step, len(rootpath)), false
	}
	for i, hop := range rootpath {
		snap.Path[i].ID, snap.Path[i].Class = uint64(hop.Contact.Node), int(hop.Class)
	}
	return snap
}

func (r *Service) view(s *service.Step) view {
	v, parent := view{snapshot: r.snapshot(s), quota: r.follower.Quota()}, r.neighbors.parent
	v.summed = parent != nil && !parent.Foster && s.Now-parent.since >= settleTime && r.Place(s) != nil
	v.planned = r.position.planned(s) && !v.snapshot.Fleeing
	return v
}

// report is this member's answer to a survey, without its distances.
func (r *Service) report(s *service.Step) wire.Reported {
	own, slots := wire.Reported{Contact: s.Self, Audience: r.cfg.Audience}, s.Tree.Spare()
	if path := s.Tree.Rootpath(); len(path) > 0 {
		own.Contact = path[len(path)-1].Contact
	}
	if r.thin(s) {
		slots = 0
	}
	for _, n := range r.neighbors.all {
		if n.Parent {
			own.Parent = wire.Distance{To: n.Contact.Node, Delay: r.position.delay}
		} else if !n.Foster {
			slots++
		}
	}
	own.Slots = uint16(max(slots, 0))
	return own
}

func (r *Service) thin(s *service.Step) bool {
	return r.uplink.thin(s, &r.neighbors, r.position.saturated(&r.neighbors))
}

// plans reports whether this member is at work as the planner.
func (r *Service) plans(s *service.Step) bool { return r.cfg.Plan && s.Tree.IsRoot() }

func (r *Service) outranksParent(s *service.Step) bool {
	return r.neighbors.parent != nil && len(s.Tree.Rootpath()) > 1 && parentClass(s) < r.cfg.Class
}

func parentClass(s *service.Step) wire.Class {
	path := s.Tree.Rootpath()
	return path[len(path)-2].Class
}

// overloaded reports whether the member has shed children, and not yet reopened all their slots.
func overloaded(s *service.Step) bool { return s.Tree.Withheld() > 0 }

func steps(path []wire.Step) []refine.Step {
	out := make([]refine.Step, len(path))
	for i, s := range path {
		out[i] = refine.Step{ID: uint64(s.Node), Delay: s.Delay, Members: s.Members, Rate: s.Rate}
	}
	return out
}
