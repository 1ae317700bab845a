package hmtp

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// The walk is HMTP's join algorithm. From some member it steps to the closest
// of that member's children for as long as one is closer, asks the member where
// it stops for a slot, and backs up from those that have none.

const (
	// Round trips within sameDistance of each other count as equal, so that noise
	// on a LAN neither deepens the tree nor moves anybody.
	sameDistance  = 2 * time.Millisecond
	maxWalkProbes = 2 * wire.MaxRootpath
	// A foster child that found no slot tries again, less and less often.
	walkRetry    = 250 * time.Millisecond
	maxWalkRetry = 30 * time.Second
)

type walk struct {
	stack   []*stop // the last is the potential parent
	seen    map[wire.Node]bool
	pending int
	wander  bool // take one random step, to look at another branch
}

// stop is a member that the walk has probed.
type stop struct {
	*Answer
	full     bool
	unprobed []wire.Contact
	children []*Answer // not yet visited
}

func (t *Tree) walkFromRoot() {
	if t.parent == nil || t.leaving {
		return
	}
	if t.Busy() {
		t.walkAt = t.clock.After(t.jitter(walkRetry))
		return
	}
	path := t.path.Path()
	from := path[0].Contact
	if t.planned && t.walks == 0 && len(path) > 2 {
		from = path[1].Contact // the planner will correct the choice of branch
	}
	if t.walks%2 == 1 && len(t.cache) > 0 { // the root may be too busy to answer
		from = t.cache[t.rand.IntN(len(t.cache))]
	}
	t.startWalk(from, false)
}

// Rewalk is HMTP's periodic improvement: a walk from a random ancestor.
func (t *Tree) Rewalk() {
	if path := t.path.Path(); t.parent != nil && !t.Busy() {
		t.startWalk(path[t.rand.IntN(len(path)-1)].Contact, t.rand.IntN(2) == 0)
	}
}

func (t *Tree) startWalk(from wire.Contact, wander bool) {
	if !t.foster && 2*t.host.Delay(t.parent.link) < sameDistance {
		return // nobody can be closer
	}
	w := &walk{seen: map[wire.Node]bool{t.self(): true}, wander: wander}
	w.stack = []*stop{{full: true, unprobed: append(t.otherStarts(), from)}}
	t.walk = w
	t.stepWalk(w)
}

func (t *Tree) stepWalk(w *walk) {
	for t.walk == w {
		if len(w.stack) == 0 {
			t.endWalk()
			return
		}
		at := w.stack[len(w.stack)-1]
		if t.probeChildren(w, at); w.pending > 0 {
			return
		}
		switch next := t.closerChild(w, at); {
		case next != nil:
			at.children = slices.DeleteFunc(at.children, func(a *Answer) bool { return a == next })
			mine := !t.foster && t.parent != nil && next.Contact.Node == t.parent.contact.Node
			w.stack = append(w.stack, &stop{Answer: next, full: !next.Info.Room && !mine, unprobed: next.Info.Children})
		case at.full:
			w.stack = w.stack[:len(w.stack)-1]
		default:
			t.settleAt(w, at)
			return
		}
	}
}

func (t *Tree) probeChildren(w *walk, at *stop) {
	for _, c := range at.unprobed {
		if w.seen[c.Node] || len(w.seen) > maxWalkProbes {
			continue
		}
		w.seen[c.Node] = true
		w.pending++
		t.Probe(c, func(a *Answer) {
			// A lower class will do only once a walk has found no slot without.
			if a != nil && a.Info.Root != nil && !a.Info.BelowAsker && (a.Info.Class >= t.cfg.Class || t.foster && t.walks > 0) {
				at.children = append(at.children, a)
			}
			if w.pending--; w.pending == 0 {
				t.stepWalk(w)
			}
		})
	}
	at.unprobed = nil
}

// closerChild returns the child to step to, or nil to stay.
func (t *Tree) closerChild(w *walk, at *stop) *Answer {
	if len(at.children) == 0 {
		return nil
	}
	if w.wander && at.Answer != nil {
		w.wander = false
		return at.children[t.rand.IntN(len(at.children))]
	}
	// Among equals, one with room ends the walk sooner, and chance balances the tree.
	t.rand.Shuffle(len(at.children), func(i, j int) { at.children[i], at.children[j] = at.children[j], at.children[i] })
	distance := func(a *Answer) time.Duration {
		if a.Info.Room {
			return max(a.RTT, sameDistance)
		}
		return max(a.RTT, sameDistance) + sameDistance/2
	}
	best := at.children[0]
	for _, a := range at.children[1:] {
		if distance(a) < distance(best) {
			best = a
		}
	}
	// The triangle rule: stay unless the link to here would be the longest of the three.
	if !at.full && at.RTT <= max(best.RTT, linkRTT(best))+sameDistance {
		return nil
	}
	return best
}

// linkRTT is the round trip between a member and its parent, or zero if unknown.
func linkRTT(a *Answer) time.Duration {
	if a.Info.Place == nil || len(a.Info.Place.Path) == 0 {
		return 0
	}
	path := a.Info.Place.Path
	return 2 * path[len(path)-1].Delay
}

func (t *Tree) settleAt(w *walk, at *stop) {
	if t.parent == nil || t.attempt != nil {
		t.endWalk()
		return
	}
	now := 2 * t.host.Delay(t.parent.link)
	if !t.foster && (at.Contact.Node == t.parent.contact.Node || at.RTT > now-now/10-sameDistance) {
		t.endWalk()
		return
	}
	t.attach(at.Answer, wire.Attach{Want: wire.Child}, event.Walk, func(try []wire.Contact) {
		at.full, at.unprobed = true, try
		t.stepWalk(w)
	})
}

func (t *Tree) endWalk() {
	t.walk = nil
	if t.foster {
		t.walkAt = t.clock.After(t.jitter(min(walkRetry<<min(t.walks, 10), maxWalkRetry)))
		t.walks++
		t.claimSlot()
	}
}
