package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

func TestTheIntervalDependsOnEagerness(t *testing.T) {
	w := newWorld(0)
	for _, c := range []struct{ fixed, after, want time.Duration }{
		{0, 0, eagerInterval}, {0, eagerFor, settledInterval}, {time.Hour, 0, time.Hour},
	} {
		p, seen := pace{fixed: c.fixed}, map[time.Duration]bool{}
		p.wake(w.Step)
		w.Now += c.after
		for range 10 {
			p.schedule(w.Step)
			d := p.timer.Deadline() - w.Now
			if seen[d] || (d-c.want).Abs() > c.want/jitterParts {
				t.Errorf("%+v: the next search is in %v", c, d)
			}
			seen[d] = true
		}
	}
}

func TestWakingHastensASearchAndASlowRoundPutsItOff(t *testing.T) {
	w, p := newWorld(0), new(pace)
	p.schedule(w.Step)
	p.wake(w.Step)
	at := p.timer.Deadline()
	p.wake(w.Step)
	p.restAfter(w.Now, 100*ms)
	if at > w.Now+2*eagerInterval || p.timer.Deadline() != at {
		t.Errorf("the search was due in %v, and is in %v", at-w.Now, p.timer.Deadline()-w.Now)
	}
	for round, want := range map[time.Duration]time.Duration{3 * time.Second: 9 * time.Second, time.Hour: maxRest} {
		p.timer.Set(w.Now, 0)
		if p.restAfter(w.Now, round); p.timer.Deadline() != w.Now+want {
			t.Errorf("a rest of %v after a round of %v", p.timer.Deadline()-w.Now, round)
		}
	}
}

func TestWhatWakesAMember(t *testing.T) {
	was := wire.Step{Node: rootNode, Members: 80, Rate: 100}
	larger, newRoot := wire.Step{Node: rootNode, Members: 100}, wire.Step{Node: otherNode, Members: 80}
	for name, c := range map[string]struct {
		tops             []wire.Step
		left, want, calm time.Duration // of eagerness, before and after
	}{
		"small changes":           {tops: []wire.Step{{Node: rootNode, Members: 88, Rate: 390}}},
		"a larger group":          {tops: []wire.Step{larger}, want: eagerFor},
		"more traffic":            {tops: []wire.Step{{Node: rootNode, Members: 80, Rate: 500}}, want: eagerFor},
		"traffic after a silence": {tops: []wire.Step{{Node: rootNode, Members: 80}, was}, want: eagerFor},
		"a new root":              {tops: []wire.Step{newRoot}, want: eagerFor},
		"a new root while eager":  {tops: []wire.Step{newRoot}, left: time.Second, want: unfoldTime},
		"no change while eager":   {tops: []wire.Step{was}, left: time.Second, want: time.Second},
		"an unfolding change":     {tops: []wire.Step{larger}, left: eagerFor - time.Second, want: eagerFor - time.Second},
		"a jump":                  {tops: []wire.Step{larger}, calm: settleTime},
	} {
		w := newWorld(0)
		p := pace{group: was, eagerUntil: w.Now + c.left}
		if c.calm == 0 {
			c.calm = time.Minute
		}
		for _, top := range c.tops {
			p.watch(w.Step, []wire.Step{top}, c.calm)
		}
		if got := p.eagerUntil - w.Now; got != c.want {
			t.Errorf("%s: eager for %v, want %v", name, got, c.want)
		}
	}
}
