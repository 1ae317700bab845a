package hmtp

import "slices"

// advance ends each event. It lets the search or the walk, whichever there is, act on
// what it has been told.
func (n *node) advance() []Effect {
	s := n.step
	switch {
	case n.attempt != nil:
	case n.search != nil:
		candidate, failed := n.search.next(s)
		if failed {
			n.giveUpSearch()
		} else if candidate != nil {
			n.attach(candidate, Message{Role: Foster}, n.search.cause)
			n.attempt.searched = true
		}
	case n.walk != nil:
		candidate, failed := n.walk.next(s, n.walker())
		if failed || candidate != nil {
			n.endWalkAt(candidate)
		}
	}
	return s.effects
}

// attach begins an attempt, on a link that is there already if it can.
func (n *node) attach(to *Info, request Message, cause Cause) {
	request.Kind, request.From, request.To = MsgAttach, n.place.self.Peer, to.Peer.ID
	a := &attempt{request: &request, cause: cause}
	if parent := n.parents.present; parent != nil && parent.peer.ID == to.Peer.ID && n.parents.foster && request.Role == Child {
		a.via = parent
	} else {
		a.via, a.owned = n.reserve.take(to.Peer.ID), true
	}
	if a.via == nil {
		a.via = n.step.dial(to, request.Role)
	}
	slowHandshakes := 0
	if n.search != nil && n.search.newcomer != nil {
		slowHandshakes = min(n.search.newcomer.failedHandshakes, maxFailedHandshakes)
	}
	n.attempt = a
	a.start(n.step, to, slowHandshakes)
}

// move is an attempt that neither a search nor a walk has chosen.
func (n *node) move(mv Move) {
	parent := n.parents.present
	// A second link to the parent would make it close the first, and this member might then have neither.
	if n.busy() || parent == nil || parent.peer.ID == mv.To.Peer.ID && !n.parents.foster {
		return
	}
	request := Message{Role: Child, Displace: mv.Displace}
	if mv.Swap {
		request.Peer = new(parent.peer)
	}
	if mv.Wait {
		request.Role, n.schedule.promised = Foster, mv.To.Peer.ID
	}
	n.attach(mv.To, request, mv.Cause)
}

func (n *node) cancelAttempt() {
	if a := n.attempt; a != nil && a.owned {
		n.step.close(a.via.link)
	}
	n.attempt = nil
}

// failure is how an attempt has ended without a parent.
type failure uint8

const (
	declined   failure = iota // by either end
	unanswered                // the time is up, or the link has ended
	gone                      // the candidate has died or left since it answered, as others may have
)

// failAttempt tells whoever began the attempt.
func (n *node) failAttempt(how failure, suggested []Peer) {
	s, a, x := n.step, n.attempt, n.search
	switch {
	case x != nil && how == gone:
		x.askAfresh(s)
	case x != nil && how == unanswered && x.newcomer != nil && !a.via.up:
		x.newcomer.noteFailedHandshake(s, a.via.peer)
	}
	n.cancelAttempt()
	n.reserve.reviewSoon(s)
	switch {
	case a.searched && x != nil:
		x.refused(s, suggested)
	case a.request.Needy:
		s.emit(Effect{Kind: CallResign}) // the answer may name another member that it can dial
	case n.walk != nil:
		n.walk.refused(suggested)
	}
}

// replaceParent is partition recovery (HMTP V-E), and a child's part in a member leave.
// The present parent, if its link is still there, stays until another is found.
func (n *node) replaceParent(lost Peer, cause Cause) {
	p := &n.place
	if p.leaving || n.search != nil {
		return
	}
	if a := n.attempt; a != nil && (!a.owned || !a.via.up) { // one that has been sent elsewhere may yet help
		n.cancelAttempt()
	}
	n.walk, n.search = nil, &search{cause: cause, lost: lost, ahead: p.heirsAhead()}
	if len(p.heirs) > 0 && len(n.search.ahead) == 0 && n.step.net.Ready() { // the first heir waits for nobody
		n.search.round.silent = append([]Peer{lost}, p.heirs[1:]...)
		n.giveUpSearch()
		return
	}
	if standby := n.reserve.warm(n.step); standby != nil && n.attempt == nil {
		n.attach(&Info{Peer: standby.peer}, Message{Role: Foster}, cause)
	}
	n.beginRound()
}

func (n *node) beginRound() {
	x := n.search
	x.beginRound(n.place.id())
	if x.newcomer != nil {
		x.newcomer.calling = true
		n.step.emit(Effect{Kind: CallJoin})
		return
	}
	x.askAround(n.step, &n.place, slices.Concat(n.parents.formerPeers(), n.cache.peers), n.patience())
}

// giveUpSearch makes this member the root of what hangs below it. If the rest of the
// group is out there, the rendezvous or the members that were silent lead to it.
func (n *node) giveUpSearch() {
	s, x := n.step, n.search
	switch {
	case x.cause == ByMerge:
		n.search = nil
		return
	case x.cause == ByRepair:
		n.merger.missing.add(s, x.lost)
	case x.cause == ByJoin && x.round.hopeful: // other newcomers are giving up too
		n.merger.strangers.note(s.now)
	}
	n.merger.missing.add(s, x.round.silent...)
	if len(n.place.heirs) > 0 {
		n.becomeRoot(BySuccession)
	} else {
		n.becomeRoot(x.cause)
	}
}

func (n *node) walker() walker {
	me := walker{foster: n.parents.foster, class: n.place.self.Class, desperate: n.parents.foster && n.schedule.failed > 0}
	if n.parents.present != nil {
		me.parent = n.parents.present.peer.ID
	}
	return me
}

func (n *node) beginWalk(from Peer, wander bool) {
	if !n.parents.foster && 2*n.step.net.Delay(n.parents.present.link) < sameDistance {
		return // nobody can be closer
	}
	starts := otherStarts(n.step, &n.place, &n.parents, n.cache.dialable)
	n.walk = newWalk(n.place.id(), append(starts, from), wander)
}

// endWalkAt asks the member where the walk has stopped, if any, for a slot. The walk
// goes on if that fails.
func (n *node) endWalkAt(candidate *Info) {
	s, parent, foster := n.step, n.parents.present, n.parents.foster
	if candidate != nil && (foster || candidate.Peer.ID != parent.peer.ID && worthSwitching(2*s.net.Delay(parent.link), candidate.RTT)) {
		n.attach(candidate, Message{Role: Child}, ByWalk)
		return
	}
	n.walk = nil
	if !foster {
		return
	}
	n.schedule.backOff(s)
	if hardToDial(n.place.self.Peer) && !n.busy() { // its parent may have a child that can go elsewhere
		n.attach(&Info{Peer: parent.peer}, Message{Role: Child, Needy: true}, ByWalk)
	}
}
