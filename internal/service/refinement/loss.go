package refinement

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/refine"
)

// Both are guesses.
const (
	// fleeAfter is how many beats the link to the parent may suffer alone.
	fleeAfter = 8
	// avoidFor is how long a parent that was fled is avoided.
	avoidFor = 10 * time.Minute
)

// lossControl acts on refine.LocateLoss (Yoid 5.3.2.2), but never on the queues of a
// saturating sender, which any tree would have.
type lossControl struct {
	saturatedUntil clock.Time // the readings outlast the queues
	surging        bool       // the present saturation has built a queue here

	shedder shedder
	flight  flight
}

// lossOutcome is what one beat has done.
type lossOutcome struct{ shed, fleeing bool }

func (l *lossControl) beat(s *service.Step, ns *neighbors, saturated bool) (did lossOutcome) {
	l.shedder.measure(ns)
	if saturated {
		l.saturatedUntil = s.Now + saturatedFor
		l.expectSurges(s, ns)
	} else {
		l.surging = false
	}
	if s.Now < l.saturatedUntil {
		l.flight.lossyFor = 0
		return lossOutcome{shed: l.shedder.underSaturation(s, ns)}
	}
	ns.sendLossprints(s)
	fanout, parent := refine.LocateLoss(lossprints(ns.all, s.Now))
	if fanout {
		did.shed = l.shedder.reduceFanout(s, ns)
	}
	l.flight.beat(s.Now, ns.parent, parent && l.shedder.settled(s.Now))
	did.fleeing = l.flight.fleeing(ns.parent)
	if l.flight.inVain(ns.parent) {
		did.shed = l.shedder.shed(s, ns, ns.all, 0)
	}
	return did
}

// expectSurges keeps a saturating sender's queues from passing for a parent's
// death. Once they have begun to grow, they can gain a second between two readings.
func (l *lossControl) expectSurges(s *service.Step, ns *neighbors) {
	for _, n := range ns.all {
		l.surging = l.surging || n.flow.last.queue > strainedAfter
		if l.surging {
			s.Tell(service.Distrust{Late: max(n.flow.last.queue, lateAfter)})
		}
	}
}

// flight decides when to leave a parent whose link alone is lossy. The member first
// waits, since the parent may be shedding. It flees at most one parent in an avoidFor:
// if the next is no better, the fault is its own.
type flight struct {
	lossyFor   int // beats in a row, with the present parent
	from       wire.Node
	avoidUntil clock.Time
}

func (f *flight) beat(now clock.Time, parent *neighbor, lossy bool) {
	if !lossy {
		f.lossyFor = 0
		return
	}
	f.lossyFor++
	if f.lossyFor >= fleeAfter && (now >= f.avoidUntil || f.from == parent.Contact.Node) {
		f.from, f.avoidUntil = parent.Contact.Node, now+avoidFor
	}
}

// fleeing reports whether any other parent is better than the present one.
func (f *flight) fleeing(parent *neighbor) bool {
	return f.lossyFor >= fleeAfter && parent != nil && f.from == parent.Contact.Node
}

// inVain reports whether the member has fled, and is no better off. It should be a leaf.
func (f *flight) inVain(parent *neighbor) bool { return f.lossyFor >= fleeAfter && !f.fleeing(parent) }

// avoided is the parent that was fled, or zero.
func (f *flight) avoided(now clock.Time) wire.Node {
	if now >= f.avoidUntil {
		return 0
	}
	return f.from
}
