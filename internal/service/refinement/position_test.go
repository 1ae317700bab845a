package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

func TestSumsAreThoseOfTheSubtree(t *testing.T) {
	w, p := newWorld(2, parentNode), position{own: wire.Sums{Members: 1, Rate: 5}}
	w.ns.all[1].sums = wire.Sums{Members: 7, Rate: 1<<32 - 1, Far: true, Planner: true, Saturated: true, Sturdy: true, Class: 3}
	if got := p.sums(&w.ns); got != (wire.Sums{Members: 9, Rate: 1<<32 - 1, Far: true, Planner: true, Saturated: true}) {
		t.Errorf("the sums are %+v", got)
	}
}

func TestAPlaceNeedsTheParents(t *testing.T) {
	w := newWorld(0, parentNode)
	for above, want := range map[int]int{0: 0, 1: 2, wire.MaxPlace: 0} {
		p := position{above: &wire.Place{Path: make([]wire.Step, above)}}
		if got := len(p.place(w.Step, &w.ns).Path); got != want {
			t.Errorf("%d steps below %d", got, above)
		}
	}
}

func TestTheDelayIgnoresNoiseAndSaturation(t *testing.T) {
	w, p := newWorld(0, parentNode), position{above: new(wire.Place)}
	w.links.stats.MinRTT = 40 * ms
	for _, c := range []struct {
		after, delay, want time.Duration
		saturated          bool
	}{
		{delay: lanDelay - 1},
		{delay: 100 * ms, want: 100 * ms},
		{delay: 103 * ms, want: 100 * ms},
		{delay: 900 * ms, want: 20 * ms, saturated: true},
		{after: inflatedFor - 1, delay: 900 * ms, want: 20 * ms},
		{after: 1, delay: 50 * ms, want: 50 * ms},
	} {
		w.Now, w.links.delay, p.above.Saturated = w.Now+c.after, c.delay, c.saturated
		if p.measure(w.Step, &w.ns); p.delay != c.want {
			t.Errorf("%+v: the delay is %v", c, p.delay)
		}
	}
}

func TestANewParentsDelayIgnoresTheMembersOwnSaturation(t *testing.T) {
	w, p := newWorld(0, parentNode), position{own: wire.Sums{Saturated: true}, above: new(wire.Place)}
	w.links.stats.MinRTT, w.links.delay = 40*ms, time.Second
	if p.moved(w.Step, &w.ns); p.delay != 20*ms || p.above != nil {
		t.Errorf("after a move it has %+v", p)
	}
}

func TestALinkThatTurnsAroundStartsAfresh(t *testing.T) {
	w, a := newWorld(1, parentNode), new(announcer)
	a.tell(w.Step, &w.ns, wire.Sums{}, wire.Place{})
	w.Effects, w.tree.neighbors[0].Parent, w.tree.neighbors[1].Parent = nil, false, true
	w.ns.follow(w.Step, &w.links)
	if a.tell(w.Step, &w.ns, wire.Sums{}, wire.Place{}); !did[*wire.Sums](w) || !did[*wire.Place](w) {
		t.Error("its other end is told nothing")
	}
}

func TestALinkThatOnlyReceivesIsMeasuredAgain(t *testing.T) {
	for _, c := range []struct {
		delay            time.Duration
		sends, saturated bool
		pings            int
	}{
		{delay: 120 * ms},
		{delay: 200 * ms, pings: 1},
		{delay: 200 * ms, sends: true},
		{saturated: true, pings: staleBeats},
	} {
		w, p := newWorld(0, parentNode), position{above: &wire.Place{Saturated: c.saturated}}
		w.ns.parent.flow = flow{sends: c.sends, last: reading{idle: 100 * ms, delay: c.delay}}
		for beats := range staleBeats {
			p.refresh(w.Step, &w.ns, beats)
		}
		if got := len(take[*wire.Ping](w)); got != c.pings {
			t.Errorf("%+v: %d pings", c, got)
		}
	}
}

func TestWhatCountsAsAJump(t *testing.T) {
	for _, c := range []struct {
		was, now wire.Step
		jump     bool
	}{
		{wire.Step{Members: 5}, wire.Step{Members: 15}, false},
		{wire.Step{Members: 1000}, wire.Step{Members: 1100}, false},
		{wire.Step{Members: 1000}, wire.Step{Members: 800}, true},
		{wire.Step{}, wire.Step{Rate: 3}, false},
		{wire.Step{Rate: 1000}, wire.Step{Rate: 1900}, false},
		{wire.Step{Rate: 1000}, wire.Step{Rate: 400}, true},
	} {
		s := steadiness{top: c.was}
		if s.note(time.Hour, c.now); s.since(time.Hour) == 0 != c.jump {
			t.Errorf("want %+v", c)
		}
	}
}
