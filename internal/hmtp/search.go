package hmtp

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// A search finds any parent, fast: for a newcomer, an orphan, or a root that
// has met a greater one. It probes candidates side by side and attaches to the
// first that will do, as a foster child if need be. The walk then finds a good one.

const (
	firstChoices = 8  // candidates probed before the search widens
	maxAsked     = 96 // in one round
	// maxRounds bounds the tries on members that are alive but not yet willing.
	maxRounds     = 5
	roundBackoff  = 40 * time.Millisecond
	registerRetry = 250 * time.Millisecond
)

type search struct {
	cause event.Cause
	lost  wire.Contact   // the parent to be replaced
	ahead []wire.Contact // heirs that precede this member

	asked   map[wire.Node]bool
	pending int
	usable  []*Answer
	silent  []wire.Contact
	later   []wire.Contact // asked at widenAt, or when the first choices have failed
	widenAt clock.Time

	hopeful   bool // somebody answered who may be willing next round
	round     int
	retryAt   clock.Time
	abandoned int // attempts; see maxAbandoned

	// What tells a newcomer that the group lives, out of its reach.
	began       clock.Time
	answered    bool              // somebody in this round, who is in a tree
	crowded     bool              // likewise
	failedLinks int               // handshakes with those who had just answered
	alive       map[wire.Node]int // the round, from 1, of each Reply to a knock
}

// Join asks the rendezvous for the way into the group.
func (t *Tree) Join() {
	t.search = &search{cause: event.Join, began: t.clock.Now}
	t.startRound()
}

// replaceParent looks for another parent. The present one, if its link is
// still there, stays until one is found.
func (t *Tree) replaceParent(lost wire.Contact, cause event.Cause) {
	if t.leaving || t.search != nil {
		return
	}
	t.walk = nil
	if a := t.attempt; a != nil && (a.peer.relation == parent || !a.peer.up) {
		t.cancelAttempt()
	}
	s := &search{cause: cause, lost: lost, ahead: t.heirs}
	if at := slices.IndexFunc(t.heirs, func(c wire.Contact) bool { return c.Node == t.self() }); at >= 0 {
		s.ahead = t.heirs[:at]
	}
	t.search = s
	if len(t.heirs) > 0 && len(s.ahead) == 0 && t.host.Begun() {
		s.silent = append([]wire.Contact{lost}, t.heirs[1:]...)
		t.giveUp()
		return
	}
	if warm := t.first(standby); warm != nil && warm.up && !warm.suspect && t.attempt == nil {
		t.attach(&Answer{Contact: warm.contact}, wire.Attach{Want: wire.Foster}, cause, func([]wire.Contact) {})
	}
	t.startRound()
}

func (t *Tree) startRound() {
	s := t.search
	s.asked, s.silent, s.hopeful = map[wire.Node]bool{t.self(): true, s.lost.Node: true}, nil, false
	s.answered, s.crowded = false, false
	if s.cause == event.Join {
		s.pending++
		t.host.Register(&wire.Register{Op: wire.Join, Self: t.cfg.Self})
		return
	}
	// The nearest ancestors, then the root, then whoever else is known.
	candidates := slices.Clone(s.ahead)
	path := t.path.Path()
	for i := len(path) - 2; i > 0 && len(candidates) < firstChoices-1; i-- {
		candidates = append(candidates, path[i].Contact)
	}
	candidates = append(candidates, path[0].Contact)
	first := len(candidates)
	if t.planned && len(path) > 3 {
		first--
	}
	t.askInTurn(s, candidates[:first], slices.Concat(candidates[first:], t.contacts(formerParent), t.cache))
}

func (t *Tree) joinAnswered(roster *wire.Roster) {
	s := t.search
	if s == nil || s.cause != event.Join {
		return
	}
	s.pending--
	switch {
	case roster == nil:
		s.retryAt = t.clock.After(t.jitter(registerRetry))
	case roster.Found:
		t.becomeRoot(event.Join)
	default:
		candidates := slices.Concat(roster.Roots, roster.Members)
		slices.SortStableFunc(candidates, byReach)
		t.remember(candidates...)
		n := min(len(candidates), firstChoices)
		t.askInTurn(s, candidates[:n], candidates[n:])
	}
}

func (t *Tree) askInTurn(s *search, first, later []wire.Contact) {
	s.later, s.widenAt = later, t.clock.After(t.patience()/4)
	t.ask(s, first)
	t.advanceSearch()
}

func (t *Tree) ask(s *search, candidates []wire.Contact) {
	for _, c := range candidates {
		if s.asked[c.Node] || len(s.asked) >= maxAsked {
			continue
		}
		s.asked[c.Node] = true
		s.pending++
		t.probe(c, s.lost.Node, probeTries, func(a *Answer) {
			if t.search != s {
				return
			}
			s.pending--
			if a == nil {
				s.silent = append(s.silent, c)
			} else {
				t.consider(s, a)
			}
			t.advanceSearch()
		})
	}
}

func (t *Tree) consider(s *search, a *Answer) {
	info := a.Info
	isAhead := slices.ContainsFunc(s.ahead, func(c wire.Contact) bool { return c.Node == a.Contact.Node })
	s.answered = s.answered || info.Root != nil
	switch {
	case info.Root == nil:
		s.hopeful = s.hopeful || s.cause == event.Join || s.cause == event.Departure
	case info.BelowAsker, info.BelowLost && !isAhead:
	case s.cause == event.Merge && !t.yieldsTo(*info.Root):
	case info.Crowded:
		s.hopeful, s.crowded = true, true
		t.ask(s, t.easiest(info.Children, 3))
		s.later = append(s.later, info.Children...)
	default:
		s.usable = append(s.usable, a)
	}
}

func (t *Tree) advanceSearch() {
	s := t.search
	if s == nil || t.attempt != nil || s.retryAt != 0 {
		return
	}
	if len(s.usable) > 0 {
		at := max(slices.IndexFunc(s.usable, func(a *Answer) bool { return a.Info.Room }), 0)
		a := s.usable[at]
		s.usable = slices.Delete(s.usable, at, at+1)
		t.attach(a, wire.Attach{Want: wire.Foster}, s.cause, func(try []wire.Contact) {
			s.hopeful = true
			t.ask(s, try)
		})
		return
	}
	// Ancestors that are leaving too will name an heir, whereas members picked at
	// random may be about to move below this one.
	if s.cause == event.Departure && s.hopeful && !s.crowded && s.widenAt != 0 {
		return
	}
	if s.pending == 0 {
		t.widen(s)
	}
	if s.pending > 0 {
		return
	}
	if s.round++; s.hopeful && s.round < maxRounds && s.cause != event.Merge || t.keepsKnocking(s) {
		s.retryAt = t.clock.After(t.jitter(roundBackoff << min(s.round, maxRounds-1)))
		return
	}
	t.giveUp()
}

// askAfresh distrusts answers as old as that of a member that has since died.
func (t *Tree) askAfresh() {
	s := t.search
	if s == nil {
		return
	}
	stale := s.usable
	s.usable = nil
	for _, a := range stale {
		delete(s.asked, a.Contact.Node)
		t.ask(s, []wire.Contact{a.Contact})
	}
}

func (t *Tree) widen(s *search) {
	later := s.later
	s.later = nil
	t.ask(s, later)
}

func (t *Tree) tickSearch() {
	if s := t.search; s != nil && t.clock.Due(&s.widenAt) && t.attempt == nil {
		t.widen(s)
		t.advanceSearch()
	}
	if s := t.search; s != nil && t.clock.Due(&s.retryAt) {
		t.startRound()
	}
}

// giveUp makes this member the root of what hangs below it. If the rest of the
// group is out there, the rendezvous or the members that were silent lead to it.
func (t *Tree) giveUp() {
	s := t.search
	if s.cause == event.Merge {
		t.search = nil
		return
	}
	cause := s.cause
	if len(t.heirs) > 0 {
		cause = event.Succession
	}
	if s.cause == event.Repair {
		t.missMembers([]wire.Contact{s.lost})
	}
	if s.cause == event.Join && s.hopeful { // other newcomers are giving up too
		t.strangers.note(t.clock.Now)
	}
	t.missMembers(s.silent)
	t.becomeRoot(cause)
}
