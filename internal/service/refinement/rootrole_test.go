package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

func TestWhoIsSturdy(t *testing.T) {
	for name, c := range map[string]struct {
		children, beats    int
		up, down           flow
		overloaded, sturdy bool
	}{
		"at ease":           {children: 1, beats: sturdyBeats, sturdy: true},
		"not for long":      {children: 1, beats: sturdyBeats - 1},
		"a leaf":            {beats: sturdyBeats},
		"overloaded":        {children: 1, beats: sturdyBeats, overloaded: true},
		"a lossy child":     {children: 1, beats: sturdyBeats, down: flow{sends: true, lossy: true}},
		"perhaps its own":   {children: 1, beats: sturdyBeats, up: flow{sends: true, lossy: true}},
		"below a thin root": {children: 1, beats: sturdyBeats, up: flow{sends: true, lossy: true}, down: flow{sends: true}, sturdy: true},
	} {
		w, r := newWorld(c.children, parentNode), new(rootRole)
		w.ns.all[c.children].flow, w.ns.parent.flow = c.down, c.up
		for range c.beats {
			r.beat(&w.ns, c.overloaded)
		}
		if r.sturdy() != c.sturdy {
			t.Errorf("%s: sturdy: %t", name, r.sturdy())
		}
	}
}

func TestTheRootRoleRestsButNotForClass(t *testing.T) {
	for name, c := range map[string]struct {
		cause     event.Cause
		class     int
		saturated bool
		first     time.Duration
		offers    int
	}{
		"after a hand-over": {cause: event.Handover, first: rootDwell, offers: 14},
		"after a join":      {cause: event.Join, first: rootCalm, offers: 5},
		"under saturation":  {cause: event.Handover, saturated: true},
		"a higher child":    {cause: event.Join, class: 1, saturated: true, offers: 30},
	} {
		w, r := newWorld(2), new(rootRole)
		snap := refine.Snapshot{Steady: true, Path: []refine.Step{{ID: selfNode, Members: 3, Rate: 100}}, Children: []refine.Child{
			{Step: refine.Step{ID: firstChild, Class: c.class, Members: 2, Rate: 100}, MayInherit: true, Sturdy: true, Far: true},
		}}
		r.took(w.Now, c.cause)
		for at := time.Duration(0); at < 30*beat; at, w.Now = at+beat, w.Now+beat {
			if r.offer(w.Step, snap, refine.Cost, c.saturated); at < c.first && did[service.Handover](w) {
				t.Errorf("%s: offered after %v", name, at)
			}
		}
		if got := len(take[service.Handover](w)); got != c.offers {
			t.Errorf("%s: %d offers", name, got)
		}
	}
}

func TestWhichChildrenCouldTakeTheRootRole(t *testing.T) {
	w := newWorld(6, parentNode)
	w.Now += rootDwell
	for _, n := range w.ns.all {
		n.summed, n.sums.Sturdy = true, true
	}
	w.ns.all[2].summed, w.ns.all[3].Foster, w.ns.all[4].Contact.Reach, w.ns.all[5].since = false, true, wire.Open+1, w.Now
	w.ns.all[6].sums.Sturdy = false
	for i, c := range w.ns.children(w.Step) {
		if (c.MayInherit && c.Sturdy) != (i == 0) {
			t.Errorf("child %d is %+v", i, c)
		}
	}
}
