package hmtp

import (
	"errors"
	"slices"
	"time"
)

// probePatience is how long a probe waits in all, on top of this member's own distance
// and slowness. It is a guess.
const probePatience = 800 * time.Millisecond

// node holds the parts of a member, and the transitions that concern more than one.
// This file has those that change its place, seek.go those that look for one, and
// receive.go and tick.go those that a message or a timer begins. No part knows the node.
//
// A member that has joined is a root, has a parent, searches for one, or is leaving.
type node struct {
	step     *step
	place    place
	children children
	parents  parents
	reserve  reserve

	attempt  *attempt
	search   *search
	walk     *walk // only with a parent, and never beside a search
	schedule walkSchedule

	duty       rootDuty
	succession succession
	merger     merger
	cache      cache

	keepFirstParent bool
}

// busy reports whether the member's place is about to change, or has only just.
func (n *node) busy() bool {
	return n.place.leaving || n.attempt != nil || n.search != nil || n.walk != nil || len(n.parents.former) > 0
}

func (n *node) patience() time.Duration {
	switch x := n.search; {
	case n.parents.present != nil:
		return probePatience + n.step.net.Timeout(n.parents.present.link)
	case x != nil && x.newcomer != nil && x.rounds > quickRounds:
		return slowFactor*probePatience + n.step.net.Timeout(0)
	}
	return probePatience + n.step.net.Timeout(0)
}

// becomeChild finishes a switch to a parent whose path has passed mayAdopt.
func (n *node) becomeChild(parent *uplink, accept *Message, cause Cause) {
	s, before := n.step, n.place.path
	n.parents.release(s, before, false)
	if n.place.root {
		s.emit(Effect{Kind: CallResign})
	}
	n.place.adopt(accept, s.net.Delay(parent.link))
	n.parents.present, n.parents.foster = parent, accept.Role != Child
	n.attempt, n.search, n.walk, n.duty, n.succession = nil, nil, nil, rootDuty{}, succession{}
	s.emit(Effect{Kind: Attached, Peer: parent.peer, Cause: cause})
	n.schedule.restart()
	n.schedule.granted(s, parent.peer.ID, n.parents.foster)
	if cause == ByJoin && !n.keepFirstParent {
		n.schedule.due.Set(s.now, 0)
	}
	n.pathChanged(before)
	n.childrenChanged()
}

func (n *node) becomeRoot(cause Cause) {
	s := n.step
	n.cancelAttempt()
	n.parents.release(s, n.place.path, true)
	n.reserve.keepStandby(s, nil)
	n.search, n.walk, n.parents.foster = nil, nil, false
	n.place.becomeRoot()
	s.emit(Effect{Kind: BecameRoot, Cause: cause})
	n.childrenChanged() // new heirs, and so a new path, for any children
	if cause == ByJoin {
		// The rendezvous knows. This is soon enough to meet a group that it had forgotten.
		n.duty.refresh.Set(s.now, refreshRetry)
	} else {
		n.duty.call(s, &n.children, &n.cache)
	}
}

// pathChanged follows each path from the parent.
func (n *node) pathChanged(before []Hop) {
	s, path, parent := n.step, n.place.path, n.parents.present
	if above := path[len(path)-2].Peer; above.ID == parent.peer.ID {
		parent.peer = above // it may have new addresses
	}
	n.cache.add(s, path[0].Peer)
	n.cache.add(s, n.place.heirs...)
	n.reserve.reviewSoon(s)
	// A change of heirs alone concerns only the root's children.
	if !slices.EqualFunc(path, before, sameHop) {
		n.children.tell(s, n.place.message())
	}
}

// childrenChanged follows each change of the children or their limit.
func (n *node) childrenChanged() {
	s, p := n.step, &n.place
	if p.leaving {
		n.succession.passOn(s, p, &n.children)
		return
	}
	n.children.balance(s, p)
	if !p.root {
		return
	}
	if heirs := n.children.heirs(); !slices.EqualFunc(heirs, p.heirs, samePeer) {
		p.heirs = heirs
		n.children.tell(s, p.message())
	}
	n.duty.heirsChanged(s, p)
}

func (n *node) check() error {
	p, parent := &n.place, n.parents.present
	switch {
	case p.root && parent != nil:
		return errors.New("a root has a parent")
	case !p.root && n.duty != rootDuty{}:
		return errors.New("a member that is no root has a root's duties")
	case len(p.path) > 0 && !p.root && parent == nil && n.search == nil && !p.leaving:
		return errors.New("an orphan does not search")
	case n.walk != nil && (parent == nil || n.search != nil):
		return errors.New("a walk without a parent, or beside a search")
	case parent != nil && n.parents.foster && !n.busy() && !n.schedule.due.Running():
		return errors.New("a foster child does not look for a slot")
	case p.leaving && (n.attempt != nil || n.search != nil || n.walk != nil):
		return errors.New("a leaving member looks for a place")
	}
	return errors.Join(p.check(), n.children.check(p))
}
