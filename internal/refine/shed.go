package refine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// Loss overrides delay (Yoid 5.3.2.2). A member whose downstream links all
// suffer sheds children. If only the link to its parent does, it waits, since
// the parent may be shedding, and then tries another. If that is no better, the
// fault is its own, and it becomes a leaf.

const (
	// lateBeats in a row make a queue more than a burst.
	lateBeats = 2
	// fleeAfter is how many beats the link to the parent may suffer alone.
	fleeAfter = 8
	// grudge is how long a parent that was fled is avoided.
	grudge = 10 * time.Minute
	// Under a saturating sender some member is always the slowest. It sheds only
	// if it can take in thinFactor times what it can pass on.
	thinFactor  = 1.5
	thinBeats   = 3
	inflowKeep  = 0.95
	outflowKeep = 0.85
	// inflatedFor covers the two windows over which a link's delay is taken.
	inflatedFor = 20 * time.Second
)

type relief struct {
	// The readings outlast the queues, and a link's delay does so the longest.
	saturatedUntil, inflatedUntil clock.Time
	surging                       bool // the present saturation has built a queue here

	judgeFrom clock.Time // when the last shedding has had its effect
	// The most packets in a beat, decaying. One beat alone may be spent recovering from a loss.
	inflow, outflow float64

	parentBadFor int // beats
	fled         wire.Node
	fledAt       clock.Time
}

func (r *Refiner) watchLoss() {
	var downstream []*neighbor
	r.relief.inflow *= inflowKeep
	outflow := 0.0
	for _, n := range r.neighbors {
		if n.measure(r.host.Read(n.Link), r.clock.Now-n.since < catchUp, r.slowness); n.sends {
			downstream, outflow = append(downstream, n), outflow+n.packetsOut
		}
		if n.receives {
			r.relief.inflow = max(r.relief.inflow, n.packetsIn)
		}
	}
	r.relief.outflow = max(r.relief.outflow*outflowKeep, outflow)
	if r.saturated() {
		r.relief.saturatedUntil, r.relief.inflatedUntil = r.clock.Now+saturatedFor, r.clock.Now+inflatedFor
		r.expectSurges()
	} else {
		r.relief.surging = false
	}
	if r.clock.Now < r.relief.saturatedUntil {
		if r.relief.parentBadFor = 0; r.bottleneck(downstream) {
			r.shed(downstream, len(downstream)/2)
		}
		return
	}
	r.sendLossprints()
	if fanout, _ := refine.LocateLoss(r.lossprints(r.neighbors)); fanout {
		r.relieve(downstream)
	}
	r.watchParent()
}

// expectSurges keeps a saturating sender's queues from passing for a parent's
// death. Once they have begun to grow, they can gain a second between two readings.
func (r *Refiner) expectSurges() {
	for _, n := range r.neighbors {
		if r.relief.surging = r.relief.surging || n.last.Queue > strainedAfter; r.relief.surging {
			r.host.Distrust(max(n.last.Queue, lateAfter))
		}
	}
}

func (r *Refiner) bottleneck(downstream []*neighbor) bool {
	f := &r.relief
	keepsUp := slices.ContainsFunc(downstream, func(n *neighbor) bool { return n.lateFor < thinBeats })
	return !keepsUp && len(downstream) > 1 && f.inflow > thinFactor*f.outflow && r.clock.Now >= f.judgeFrom
}

// relieve sheds what the growth of the queue says is too much.
func (r *Refiner) relieve(downstream []*neighbor) {
	growth, late := downstream[0].growth, true
	for _, n := range downstream {
		growth, late = min(growth, n.growth), late && n.lateFor > 0
	}
	copies, waited := len(downstream), r.clock.Now >= r.relief.judgeFrom
	leaving := slices.ContainsFunc(downstream, func(n *neighbor) bool { return n.Foster && !n.Parent })
	switch {
	case late && growth > 0 && (waited || leaving):
		r.shed(downstream, int(float64(copies)/(1+float64(growth)/float64(beat))))
	case !waited || leaving && r.uplink.shed:
	case !late:
		r.shed(downstream, copies/2)
	case slices.ContainsFunc(downstream, func(n *neighbor) bool { return n.growth > -lateAfter/10 }):
		r.shed(downstream, copies-1) // the queue is full, and does not drain
	}
}

// shed asks children to move until only keep of the links are left: those with
// the greatest loss, and among equals the newest.
func (r *Refiner) shed(links []*neighbor, keep int) {
	links = slices.DeleteFunc(slices.Clone(links), func(n *neighbor) bool { return n.Foster && !n.Parent })
	left, f := len(links), &r.relief
	for _, i := range refine.KickOut(r.lossprints(links)) {
		n := links[i]
		if left <= keep || !r.tree.Shed(n.Link) {
			continue
		}
		left--
		r.host.Notify(event.Event{Kind: event.Shed, Peer: n.Contact.Node})
		// The request waits in the queue, and so does the news of its effect.
		f.judgeFrom = r.clock.Now + 2*catchUp + 2*max(n.last.wait(), 0)
	}
	if left == len(links) {
		return
	}
	for _, n := range r.neighbors {
		n.sent, n.lost = 0, 0
	}
	r.noteShedding()
}

func (r *Refiner) watchParent() {
	f, p, now := &r.relief, r.parent, r.clock.Now
	_, lossy := refine.LocateLoss(r.lossprints(r.neighbors))
	if f.parentBadFor++; !lossy || now < f.judgeFrom {
		f.parentBadFor = 0
	}
	switch {
	case f.parentBadFor < fleeAfter:
	case f.fledAt == 0 || now-f.fledAt > grudge || f.fled == p.Contact.Node:
		f.fled, f.fledAt = p.Contact.Node, now
		r.wake()
	default:
		r.shed(r.neighbors, 0)
	}
}

// fleeing reports whether any other parent is better than the present one.
func (r *Refiner) fleeing() bool {
	return r.relief.parentBadFor >= fleeAfter && r.parent != nil && r.relief.fled == r.parent.Contact.Node
}

func (r *Refiner) avoids(n wire.Node) bool {
	return n == r.relief.fled && r.clock.Now-r.relief.fledAt < grudge
}
