package refinement

import (
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// All of these are guesses.
const (
	// Under a saturating sender some member is always the slowest. It sheds only
	// if it can take in thinFactor times what it can pass on, for thinBeats.
	thinFactor  = 1.5
	thinBeats   = 3
	inflowKeep  = 0.95
	outflowKeep = 0.85
	// A queue that shrinks by less than minDrain in a beat does not drain.
	minDrain = lateAfter / 10
)

// shedder asks the children that a member cannot carry to move. It sheds no more until
// the last shedding has had its effect. Its methods that act report whether they shed any.
type shedder struct {
	judgeFrom clock.Time
	// The most packets in a beat, decaying. One beat alone may be spent recovering from a loss.
	inflow, outflow float64
}

func (d *shedder) settled(now clock.Time) bool { return now >= d.judgeFrom }

func (d *shedder) measure(ns *neighbors) {
	d.inflow *= inflowKeep
	outflow := 0.0
	for _, n := range ns.all {
		if n.flow.sends {
			outflow += n.flow.packetsOut
		}
		if n.flow.receives {
			d.inflow = max(d.inflow, n.flow.packetsIn)
		}
	}
	d.outflow = max(d.outflow*outflowKeep, outflow)
}

func downstream(ns *neighbors) []*neighbor {
	return slices.DeleteFunc(slices.Clone(ns.all), func(n *neighbor) bool { return !n.flow.sends })
}

func fosterChild(n *neighbor) bool { return n.Foster && !n.Parent }

// underSaturation halves the fanout of a member that is the group's bottleneck.
func (d *shedder) underSaturation(s *service.Step, ns *neighbors) bool {
	links := downstream(ns)
	keepsUp := slices.ContainsFunc(links, func(n *neighbor) bool { return n.flow.lateFor < thinBeats })
	if keepsUp || len(links) < 2 || d.inflow <= thinFactor*d.outflow || !d.settled(s.Now) {
		return false
	}
	return d.shed(s, ns, links, len(links)/2)
}

// reduceFanout sheds what the growth of the queue says is too much.
func (d *shedder) reduceFanout(s *service.Step, ns *neighbors) bool {
	links := downstream(ns)
	growth, late := links[0].flow.growth, true
	for _, n := range links {
		growth, late = min(growth, n.flow.growth), late && n.flow.lateFor > 0
	}
	copies, waited, leaving := len(links), d.settled(s.Now), slices.ContainsFunc(links, fosterChild)
	switch {
	case late && growth > 0 && (waited || leaving):
		return d.shed(s, ns, links, int(float64(copies)/(1+float64(growth)/float64(beat))))
	case !waited || leaving && overloaded(s):
	case !late:
		return d.shed(s, ns, links, copies/2)
	case slices.ContainsFunc(links, func(n *neighbor) bool { return n.flow.growth > -minDrain }):
		return d.shed(s, ns, links, copies-1)
	}
	return false
}

// shed asks children to move until only keep of the links are left.
func (d *shedder) shed(s *service.Step, ns *neighbors, links []*neighbor, keep int) bool {
	links = slices.DeleteFunc(slices.Clone(links), fosterChild)
	order := refine.KickOut(lossprints(links, s.Now))
	count := min(len(links)-keep, len(order), sheddable(s, ns))
	if count <= 0 {
		return false
	}
	for _, i := range order[:count] {
		n := links[i]
		s.Tell(service.Shed{Link: n.Link})
		s.Notify(event.Event{Kind: event.Shed, Peer: n.Contact.Node})
		// The request waits in the queue, and so does the news of its effect.
		d.judgeFrom = s.Now + 2*(catchUp+max(n.flow.last.wait(), 0))
	}
	for _, n := range ns.all {
		n.flow.sent, n.flow.lost = 0, 0
	}
	return true
}

// sheddable is the number of children that the tree will let go.
func sheddable(s *service.Step, ns *neighbors) (count int) {
	if s.Stage >= service.HandingOver {
		return 0
	}
	for _, n := range ns.all {
		if !n.Parent && !n.Foster {
			count++
		}
	}
	if s.Tree.IsRoot() {
		count--
	}
	return count
}
