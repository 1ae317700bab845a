package hmtp

import (
	"cmp"
	"slices"
	"time"
)

const (
	// Round trips within sameDistance of each other count as equal, so that noise on a
	// LAN neither deepens the tree nor moves anybody. It is a guess.
	sameDistance = 2 * time.Millisecond
	// A switch must save a switchGain-th of the round trip. The paper asks for a
	// threshold, and the figure is a guess.
	switchGain = 10
	// maxWalkProbes lets a walk go down the longest path with two children at each stop.
	maxWalkProbes = 2 * MaxPath
)

// walk is the paper's join algorithm (HMTP V-B, figure 4). From some member it steps to
// the closest of that member's children for as long as one is closer, asks the member
// where it stops for a slot, and backs up from those that have none. It probes nobody
// twice, so it ends, and it never enters this member's own subtree.
type walk struct {
	// stack ends in the potential parent. At its bottom is a stop that stands for nobody,
	// and has the starts as its children.
	stack   []*stop
	seen    map[ID]bool
	pending []uint64 // tokens; all are for children of the potential parent
	wander  bool     // take one random step, to look at another branch (HMTP V-D)
}

// stop is a member that the walk has reached.
type stop struct {
	*Info
	invalid  bool // the paper's mark on one that has no slot
	unprobed []Peer
	children []*Info // not yet visited
}

// walker is what a walk must know of the member that walks.
type walker struct {
	parent ID
	foster bool
	class  int8
	// desperate says that a walk has found no slot. Then a parent of a lower class will
	// do, and one that is unlikely to be reached is tried.
	desperate bool
}

func (me walker) mayProbe(s *step, p Peer) bool {
	return me.desperate || p.ID == me.parent || s.net.Reaches(p)
}

func newWalk(self ID, starts []Peer, wander bool) *walk {
	return &walk{stack: []*stop{{invalid: true, unprobed: starts}}, seen: map[ID]bool{self: true}, wander: wander}
}

func (w *walk) top() *stop { return w.stack[len(w.stack)-1] }

// next moves the walk on while no attempt is out. It returns a member to ask for a slot,
// or that there is none, or neither if it waits for probes.
func (w *walk) next(s *step, me walker) (candidate *Info, failed bool) {
	for len(w.stack) > 0 {
		at := w.top()
		w.probeChildren(s, me, at) // step 3
		if len(w.pending) > 0 {
			return nil, false
		}
		switch child := w.choose(s, at); { // step 4
		case child != nil: // step 5
			at.children = slices.DeleteFunc(at.children, func(a *Info) bool { return a == child })
			hasSlot := child.Room || child.Peer.ID == me.parent && !me.foster
			w.stack = append(w.stack, &stop{Info: child, invalid: !hasSlot, unprobed: child.Children})
		case at.invalid:
			w.stack = w.stack[:len(w.stack)-1]
		default: // step 6
			return at.Info, false
		}
	}
	return nil, true
}

func (w *walk) probeChildren(s *step, me walker, at *stop) {
	for _, p := range at.unprobed {
		if !w.seen[p.ID] && len(w.seen) <= maxWalkProbes && me.mayProbe(s, p) {
			w.seen[p.ID] = true
			w.pending = append(w.pending, s.probe(p, 0))
		}
	}
	at.unprobed = nil
}

// answered takes the outcome of any probe, and ignores those of others.
func (w *walk) answered(me walker, token uint64, a *Info) {
	at := slices.Index(w.pending, token)
	if at < 0 {
		return
	}
	w.pending = slices.Delete(w.pending, at, at+1)
	if a != nil && a.Root != nil && !a.BelowAsker && (a.Class >= me.class || me.desperate) {
		w.top().children = append(w.top().children, a)
	}
}

// refused marks the potential parent invalid, and takes the children that it named.
func (w *walk) refused(suggested []Peer) { w.top().invalid, w.top().unprobed = true, suggested }

// choose returns the child to step to, or nil to stay.
func (w *walk) choose(s *step, at *stop) *Info {
	list := at.children
	if len(list) == 0 {
		return nil
	}
	if w.wander && at.Info != nil {
		w.wander = false
		return list[s.rand.IntN(len(list))]
	}
	// Among equals chance decides, which balances the tree.
	s.rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	nearest := slices.MinFunc(list, func(a, b *Info) int { return cmp.Compare(distance(a), distance(b)) })
	if at.keeps(nearest) {
		return nil
	}
	return nearest
}

// distance prefers, among near equals, a member with room, where the walk can end.
func distance(a *Info) time.Duration {
	d := max(a.RTT, sameDistance)
	if !a.Room {
		d += sameDistance / 2
	}
	return d
}

// keeps is the triangle optimisation (HMTP VI-C): the walk stays here, though a child is
// nearer, unless the link to here would be the longest of the three.
func (at *stop) keeps(child *Info) bool {
	return !at.invalid && at.RTT <= max(child.RTT, 2*child.Delay)+sameDistance
}

// worthSwitching is the threshold of tree improvement (HMTP V-D), which keeps a member
// from swinging between two parents.
func worthSwitching(present, offered time.Duration) bool {
	return offered <= present-present/switchGain-sameDistance
}
