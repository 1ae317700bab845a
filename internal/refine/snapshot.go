package refine

import (
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/refine"
)

func steps(path []wire.Step) (out []refine.Step) {
	for _, s := range path {
		out = append(out, refine.Step{ID: uint64(s.Node), Delay: s.Delay, Members: s.Members, Rate: s.Rate})
	}
	return out
}

// snapshot is what this member knows, with the given entries and their parents as candidates.
func (r *Refiner) snapshot(probed ...*entry) *refine.Snapshot {
	s := &refine.Snapshot{
		Steady: !r.shaken(), Eager: r.eager(), Receiving: r.sampler.lastBatches > 0,
		Fleeing: r.fleeing(), Overloaded: r.uplink.shed, CanAdopt: r.tree.Spare() > 0 && !r.thin(),
	}
	if r.parent != nil {
		s.Lossy, s.CanSwap = r.parent.bad(r.clock.Now), r.parent.Contact.Reach == wire.Open
	}
	if r.avoids(r.relief.fled) {
		s.Avoid = uint64(r.relief.fled)
	}
	place := r.Place()
	for i, hop := range r.tree.Rootpath() {
		step := refine.Step{ID: uint64(hop.Contact.Node), Class: int(hop.Class)}
		if place != nil {
			step.Delay, step.Members, step.Rate = place.Path[i].Delay, place.Path[i].Members, place.Path[i].Rate
		}
		s.Path = append(s.Path, step)
	}
	for _, n := range r.neighbors {
		if !n.Parent {
			s.Children = append(s.Children, refine.Child{
				Step:       refine.Step{ID: uint64(n.Contact.Node), Class: int(n.sums.Class), Members: n.sums.Members, Rate: n.sums.Rate},
				MayInherit: n.summed && !n.Foster, Sturdy: n.sums.Sturdy && r.clock.Now-n.since >= rootDwell,
				Far: n.sums.Far, Planner: n.sums.Planner, Late: n.lateFor >= lateBeats,
			})
		}
	}
	var above []refine.Candidate
	for _, e := range probed {
		if e.answer == nil {
			continue
		}
		s.Candidates = append(s.Candidates, e.candidate())
		if path := e.answer.Info.Place.Path; len(path) > 1 {
			if p := r.book.find(path[len(path)-2].Node); p != nil && p.rtt != 0 && p.answer == nil {
				above = append(above, p.candidate())
			}
		}
	}
	s.Candidates = append(s.Candidates, above...)
	return s
}

func (e *entry) candidate() refine.Candidate {
	c := refine.Candidate{ID: uint64(e.contact.Node), Class: int(e.class), Delay: e.delay(), Thin: e.thin}
	if e.answer != nil {
		c.Path, c.Room = steps(e.answer.Info.Place.Path), e.answer.Info.Room
	}
	return c
}

func (r *Refiner) lossprints(links []*neighbor) (prints []refine.Lossprint) {
	for _, n := range links {
		prints = append(prints, refine.Lossprint{
			Parent: n.Parent, Downstream: n.sends, Loss: n.lost / max(n.sent, 1), Lossy: n.lossy,
			Late: n.lateFor > 0, Standing: n.lateFor >= lateBeats, Draining: n.lateFor > 0 && !n.lossy && !n.last.Expiring && n.growth < 0,
			Reported: n.complains(r.clock.Now), Shared: n.blamesItself(r.clock.Now),
		})
	}
	return prints
}

func (r *Refiner) child(id uint64) *neighbor {
	for _, n := range r.neighbors {
		if !n.Parent && uint64(n.Contact.Node) == id {
			return n
		}
	}
	return nil
}
