package hmtp

import (
	"testing"
	"time"
)

// landscape is a tree as a walk sees it, with 1 as the root.
type landscape map[ID]*Info

func at(rtt time.Duration, children ...ID) *Info {
	return &Info{Root: &Peer{ID: 1}, Room: true, RTT: rtt, Children: peers(children...)}
}

func (a *Info) with(change func(*Info)) *Info {
	change(a)
	return a
}

func noRoom(a *Info) { a.Room = false }

// ends runs a walk until it wants a slot, and returns where, or zero.
func (l landscape) ends(b *bench, w *walk, who walker) ID {
	for {
		to, failed := w.next(b.step, who)
		if failed {
			return 0
		} else if to != nil {
			return to.Peer.ID
		}
		for _, e := range b.effects {
			if a := l[e.Peer.ID]; a != nil {
				a.Peer = e.Peer
			}
			w.answered(who, e.Token, l[e.Peer.ID])
		}
		b.read()
	}
}

func fromRoot(wander bool) *walk { return newWalk(me, peers(1), wander) }

// The paper's figure 3, with A to G as 1 to 7: H goes by D to F, is refused, and finds G.
func TestThePapersJoin(t *testing.T) {
	b, w := newBench(t), fromRoot(false)
	l := landscape{1: at(90*ms, 2, 3, 4), 2: at(80*ms, 5), 3: at(70 * ms), 4: at(40*ms, 6, 7), 6: at(10 * ms), 7: at(20 * ms)}
	b.must(l.ends(b, w, walker{}) == 6, "F")
	w.refused(nil)
	b.must(l.ends(b, w, walker{}) == 7, "G")
	b.want("no probe 5")
}

func TestWhereAWalkEnds(t *testing.T) {
	lowClass := func(a *Info) { a.Class = -1 }
	for name, c := range map[string]struct {
		landscape
		walker
		want ID
	}{
		"the triangle rule keeps it above a U-turn": {landscape{1: at(30*ms, 2), 2: at(10 * ms).with(func(a *Info) { a.Delay = 20 * ms })}, walker{}, 1},
		"noise does not deepen the tree":            {landscape{1: at(11*ms, 2), 2: at(10 * ms)}, walker{}, 1},
		"among near equals room counts":             {landscape{1: at(50*ms, 2, 3), 2: at(ms, 4).with(noRoom), 3: at(2 * ms), 4: at(ms)}, walker{}, 3},
		"a full member is passed":                   {landscape{1: at(ms, 2).with(noRoom), 2: at(50 * ms)}, walker{}, 2},
		"but the walker's own slot counts":          {landscape{1: at(ms, 2).with(noRoom), 2: at(50 * ms)}, walker{parent: 1}, 1},
		"never in its own subtree":                  {landscape{1: at(50*ms, 2), 2: at(ms).with(func(a *Info) { a.BelowAsker = true })}, walker{}, 1},
		"not below a lower class":                   {landscape{1: at(ms, 2).with(noRoom), 2: at(ms).with(lowClass)}, walker{}, 0},
		"unless it is desperate":                    {landscape{1: at(ms, 2).with(noRoom), 2: at(ms).with(lowClass)}, walker{desperate: true}, 2},
		"not out of reach":                          {landscape{1: at(50*ms, 13), 13: at(ms)}, walker{}, 1},
		"unless it is desperate too":                {landscape{1: at(50*ms, 13), 13: at(ms)}, walker{desperate: true}, 13},
		"or that is its parent":                     {landscape{1: at(50*ms, 13), 13: at(ms)}, walker{parent: 13}, 13},
	} {
		b := newBench(t)
		b.net.unreachable = 13
		for range 10 { // whatever chance does
			if got := c.ends(b, fromRoot(false), c.walker); got != c.want {
				t.Fatalf("%s: ends at %d, want %d", name, got, c.want)
			}
		}
	}
}

func TestAWalkEndsInAnEndlessTree(t *testing.T) {
	b, l := newBench(t), landscape{}
	for id := range ID(2 * maxWalkProbes) {
		l[id] = at(ms, id+1).with(noRoom)
	}
	b.must(l.ends(b, newWalk(0, peers(1), false), walker{}) == 0 && len(b.tokens) == maxWalkProbes, "a bounded number of probes")
}

func TestAPromiseHoldsOnlyUntilItIsKept(t *testing.T) {
	b, ws := newBench(t), walkSchedule{promised: 3}
	ws.granted(b.step, 3, false)
	ws.granted(b.step, 3, true)
	b.must(ws.due.Due(b.now+2*walkSpread), "a walk soon")
}

func TestChanceSpreadsWalks(t *testing.T) {
	b := newBench(t)
	for wander, l := range map[bool]landscape{
		false: {1: at(ms, 2, 3).with(noRoom), 2: at(ms), 3: at(ms / 2)},
		true:  {1: at(ms, 2, 3), 2: at(10 * ms), 3: at(50 * ms)},
	} {
		ends := map[ID]bool{}
		for range 20 {
			ends[l.ends(b, fromRoot(wander), walker{})] = true
		}
		b.must(ends[2] && ends[3], "both children to be chosen")
	}
}

func TestASwitchMustGainMoreThanTheThreshold(t *testing.T) {
	newBench(t).must(worthSwitching(100*ms, 85*ms) && !worthSwitching(100*ms, 92*ms) && !worthSwitching(3*ms, ms), "a tenth, and more than noise")
}

func TestAFosterChildWalksLessAndLessOftenAndFromOtherStarts(t *testing.T) {
	b, ws, p := newBench(t), new(walkSchedule), placeBelow(1, 2, 3)
	ws.granted(b.step, 3, true)
	b.must(ws.due.Due(b.now+2*walkSpread) && !ws.due.Due(b.now+walkSpread/4), "a short random delay")
	b.must(ws.start(b.step, p, peers(7)).ID == 1, "the root first")
	b.net.planned = true
	b.must(ws.start(b.step, p, peers(7)).ID == 2, "a planning root spared")
	ws.backOff(b.step)
	b.must(ws.start(b.step, p, peers(7)).ID == 7, "a member from the cache next")
	for range 100 {
		ws.backOff(b.step)
	}
	b.must(!ws.due.Due(b.now+maxWalkRetry/3) && ws.due.Due(b.now+2*maxWalkRetry), "a long but bounded wait")
}
