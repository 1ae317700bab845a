package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
)

// lossyBeats runs beats in which the parent reports loss, and returns what the last did.
func lossyBeats(w *world, l *lossControl, beats int, saturated bool) (last lossOutcome) {
	for range beats {
		w.Now += beat
		w.ns.parent.flow.reportUntil = w.Now + 1
		last = l.beat(w.Step, &w.ns, saturated)
	}
	return last
}

func TestAMemberFleesOneParentAndThenBecomesALeaf(t *testing.T) {
	w, l := newWorld(2, parentNode), new(lossControl)
	lossyBeats(w, l, fleeAfter-1, false)
	w.Now += beat
	l.beat(w.Step, &w.ns, false) // one good beat
	if lossyBeats(w, l, fleeAfter-1, false).fleeing || l.flight.avoided(w.Now) != 0 {
		t.Error("it gives its parent no time to shed")
	}
	if got := lossyBeats(w, l, 600, false); got != (lossOutcome{fleeing: true}) || l.flight.avoided(w.Now+avoidFor-1) != parentNode {
		t.Errorf("it does not flee, and avoid that parent: %+v", got)
	}
	w.ns.parent.Contact.Node, l.flight.lossyFor = otherNode, 0
	if got := lossyBeats(w, l, fleeAfter, false); got != (lossOutcome{shed: true}) || len(take[service.Shed](w)) != 2 {
		t.Errorf("it keeps its children, though the next parent is no better: %+v", got)
	}
	if lossyBeats(w, l, 1, false); l.flight.lossyFor != 0 {
		t.Error("it judges its parent before the shedding has had its effect")
	}
	w.Now += avoidFor
	if l.flight.avoided(w.Now) != 0 || !lossyBeats(w, l, fleeAfter, false).fleeing {
		t.Error("it never flees again")
	}
}

func TestASaturatingSendersQueuesAreNobodysFault(t *testing.T) {
	w, l := newWorld(0, parentNode), new(lossControl)
	lossyBeats(w, l, fleeAfter-1, false)
	if lossyBeats(w, l, 1, true); did[service.Distrust](w) {
		t.Error("it expects surges before any queue has grown")
	}
	if lossyBeats(w, l, fleeAfter+1, false).fleeing {
		t.Error("it flees from what a saturating sender has left in the readings")
	}
	for _, queue := range []time.Duration{2 * strainedAfter, 0} {
		w.ns.parent.flow.last.queue = queue
		if lossyBeats(w, l, 1, true); !did[service.Distrust](w) {
			t.Errorf("it expects no surge with a queue of %v", queue)
		}
	}
	lossyBeats(w, l, 1, false)
	if lossyBeats(w, l, 1, true); did[service.Distrust](w) {
		t.Error("it expects the last saturation's surges")
	}
}
