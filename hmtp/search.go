package hmtp

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All are guesses.
const (
	firstChoices = 8  // candidates probed before a round widens
	widenAfter   = 4  // it does after this part of a probe's patience
	maxAsked     = 96 // in one round
	crowdSample  = 3  // children of a crowded member that are asked at once
	// maxRounds bounds the tries on members that are alive but not yet willing.
	maxRounds    = 5
	roundBackoff = 40 * time.Millisecond
	joinRetry    = 250 * time.Millisecond // after the rendezvous has failed
	// Where one member leaves, others do. So its child gives up this many overdue
	// candidates without a probe: it is still fed, and its parent is waiting.
	maxAbandoned = 2
)

// search finds any parent, fast: for a newcomer, an orphan, or a root that has met a
// greater one. It offers only members that are in a tree, and not below this member or
// below the parent that it has lost.
type search struct {
	cause Cause
	lost  Peer // the parent to be replaced, if any
	// ahead are the heirs that precede this member. They will do though they are
	// below the lost root, since one of them is about to take its role.
	ahead []Peer

	pending []question
	usable  []*Info

	round     round
	rounds    int         // that have failed
	retry     clock.Timer // runs between rounds
	abandoned int         // attempts; see maxAbandoned
	newcomer  *newcomer   // nil unless the cause is ByJoin
}

type question struct {
	token uint64
	to    Peer
}

// round is one pass over the candidates, in which each is asked once.
type round struct {
	asked  map[ID]bool
	silent []Peer
	later  []Peer // asked when widen is due, or the first choices have failed
	widen  clock.Timer

	hopeful  bool // somebody has answered who may be willing next round
	answered bool // somebody has who is in a tree
	crowded  bool // and was crowded
}

func (x *search) beginRound(self ID) {
	x.retry.Stop()
	x.round = round{asked: map[ID]bool{self: true, x.lost.ID: true}}
}

// askAround begins with the paper's repair algorithm: the nearest ancestors, then the
// root. The others are the way out of a partition.
func (x *search) askAround(s *step, p *place, others []Peer, patience time.Duration) {
	first := slices.Concat(x.ahead, p.ancestors(firstChoices-1-len(x.ahead)))
	root := p.path[0].Peer
	if s.net.Planned() && len(p.path) > 3 { // there is a grandparent other than the root
		others = append([]Peer{root}, others...)
	} else {
		first = append(first, root)
	}
	x.askInTurn(s, first, others, patience)
}

func (x *search) askInTurn(s *step, first, later []Peer, patience time.Duration) {
	x.round.later = later
	x.round.widen.Set(s.now, patience/widenAfter)
	x.ask(s, first...)
}

func (x *search) ask(s *step, candidates ...Peer) {
	for _, p := range candidates {
		if asked := x.round.asked; !asked[p.ID] && len(asked) < maxAsked {
			asked[p.ID] = true
			x.pending = append(x.pending, question{s.probe(p, x.lost.ID), p})
		}
	}
}

func (x *search) askAgain(s *step, p Peer) {
	delete(x.round.asked, p.ID)
	x.ask(s, p)
}

func (x *search) askLater(s *step) {
	later := x.round.later
	x.round.later = nil
	x.ask(s, later...)
}

// askHeir puts the next root among the candidates, at once.
func (x *search) askHeir(s *step, heir Peer) {
	if indexOf(x.ahead, heir.ID) < 0 {
		x.ahead = append([]Peer{heir}, x.ahead...)
		x.retry.Stop()
		x.askAgain(s, heir)
	}
}

// askAfresh distrusts the answers that are as old as that of a member that has since died.
func (x *search) askAfresh(s *step) {
	for _, a := range x.usable {
		x.askAgain(s, a.Peer)
	}
	x.usable = nil
}

// answered takes the outcome of any probe, and ignores those of others.
func (x *search) answered(s *step, token uint64, a *Info) {
	at := slices.IndexFunc(x.pending, func(q question) bool { return q.token == token })
	if at < 0 {
		return
	}
	to := x.pending[at].to
	x.pending = slices.Delete(x.pending, at, at+1)
	if a == nil {
		x.round.silent = append(x.round.silent, to)
	} else {
		x.consider(s, a)
	}
}

func (x *search) consider(s *step, a *Info) {
	r := &x.round
	r.answered = r.answered || a.Root != nil
	switch {
	case a.Root == nil: // it is joining too, or leaving too and will name an heir
		r.hopeful = r.hopeful || x.cause == ByJoin || x.cause == ByDeparture
	case a.BelowAsker, a.BelowLost && indexOf(x.ahead, a.Peer.ID) < 0:
	case a.Crowded:
		r.hopeful, r.crowded = true, true
		x.ask(s, s.easiest(a.Children, crowdSample)...)
		r.later = append(r.later, a.Children...)
	default:
		x.usable = append(x.usable, a)
	}
}

// refused says that a candidate has not taken this member, and whom it suggested.
func (x *search) refused(s *step, suggested []Peer) {
	x.round.hopeful = true
	x.ask(s, suggested...)
}

// mayAbandon reports whether an overdue candidate is given up without a probe.
func (x *search) mayAbandon() bool { return x.cause == ByDeparture && x.abandoned < maxAbandoned }

// next moves the search on while no attempt is out. It returns a candidate to ask, or
// that there is none and never will be, or neither if it waits.
func (x *search) next(s *step) (candidate *Info, failed bool) {
	switch {
	case len(x.usable) > 0:
		at := max(slices.IndexFunc(x.usable, func(a *Info) bool { return a.Room }), 0)
		candidate = x.usable[at]
		x.usable = slices.Delete(x.usable, at, at+1)
		return candidate, false
	case x.retry.Running(), x.newcomer != nil && x.newcomer.calling, x.awaitsHeir():
		return nil, false
	case len(x.pending) == 0:
		x.askLater(s)
	}
	if len(x.pending) == 0 || x.hurries() {
		x.endRound(s)
	}
	return nil, len(x.pending) == 0 && !x.retry.Running()
}

// awaitsHeir holds a round back from widening early. Ancestors that are leaving too will
// name an heir, whereas members picked at random may be about to move below this one.
func (x *search) awaitsHeir() bool {
	return x.cause == ByDeparture && x.round.hopeful && !x.round.crowded && x.round.widen.Running()
}

// hurries lets a round end with probes still out, if another follows. Where members leave
// together, some of those asked are gone, and the others will be willing long before that shows.
func (x *search) hurries() bool {
	return x.cause == ByDeparture && x.round.hopeful && !x.round.widen.Running() && x.rounds+1 < maxRounds
}

// endRound sets the timer for another, if that is worth it.
func (x *search) endRound(s *step) {
	x.rounds++
	switch c := x.newcomer; {
	case x.round.hopeful && x.rounds < maxRounds && x.cause != ByMerge:
	case c != nil && c.shutOut(&x.round, x.rounds):
		c.complain(s, Effect{Kind: OutOfReach})
	case c != nil && c.unsure(&x.round, x.rounds):
	default:
		return
	}
	x.retry.Set(s.now, s.jitter(roundBackoff<<min(x.rounds, maxRounds-1)))
}

func (x *search) deadline() clock.Time {
	if x == nil {
		return clock.Never
	}
	return clock.Earliest(x.retry, x.round.widen)
}
