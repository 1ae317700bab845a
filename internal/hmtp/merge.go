package hmtp

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Two trees of one group merge when any member of one hears from any member of
// the other: every Info names its root, and the lesser root is told to move.

const (
	maxLost = 12
	// Lost members are probed at a tenth of the time that they have been away,
	// within these bounds, and for a day at most.
	minLostRetry = 500 * time.Millisecond
	maxLostRetry = 30 * time.Second
	lostFor      = 24 * time.Hour
	// noticeTime is how long a child on an idle link takes to miss its parent.
	noticeTime = 2 * time.Second
	// rivalPatience gives a lesser root two refreshes to move.
	rivalPatience = 3 * refreshInterval / 2
)

// lostMembers did not answer when this member became a root for want of a parent.
type lostMembers struct {
	contacts []wire.Contact
	since    clock.Time
	retryAt  clock.Time
}

func (t *Tree) missMembers(contacts []wire.Contact) {
	l := &t.lost
	// Half the room is kept for members missed earlier, who may be another tree.
	for _, c := range contacts[:min(len(contacts), maxLost/2)] {
		l.drop(c.Node)
		l.contacts = append(l.contacts, c)
		l.since, l.retryAt = t.clock.Now, t.clock.After(minLostRetry/2)
	}
	l.contacts = l.contacts[max(len(l.contacts)-maxLost, 0):]
}

// justMissed reports whether others may not yet have noticed what this member has.
// An heir that took their word for a root that is gone would join its own orphans.
func (l *lostMembers) justMissed(now clock.Time) bool {
	return l.since != 0 && now-l.since < noticeTime
}

func (l *lostMembers) drop(n wire.Node) {
	l.contacts = slices.DeleteFunc(l.contacts, func(c wire.Contact) bool { return c.Node == n })
}

func (t *Tree) retryLost() {
	l := &t.lost
	away := t.clock.Now - l.since
	if len(l.contacts) == 0 || away > lostFor || t.leaving {
		l.contacts = nil
		return
	}
	t.scout(l.contacts)
	if t.root {
		t.scout(t.sample(t.cache, 2))
	}
	l.retryAt = t.clock.After(min(max(away/10, minLostRetry), maxLostRetry))
}

// scout probes members only to learn which tree they are in.
func (t *Tree) scout(contacts []wire.Contact) {
	for _, c := range contacts {
		t.probe(c, 0, 1, func(*Answer) {})
	}
}

// outranks is the fixed order of roots: the easier to dial, then the greater.
func outranks(a, b wire.Contact) bool {
	return a.Reach < b.Reach || a.Reach == b.Reach && a.Node > b.Node
}

// rival is a lesser root. If it stays one it cannot get into this tree, which
// may still get into its.
type rival struct {
	node        wire.Node
	since, last clock.Time
}

func (t *Tree) noteRival(root wire.Node) {
	if now := t.clock.Now; t.rival.node == 0 || now-t.rival.last > 2*rivalPatience {
		t.rival = rival{root, now, now}
	} else if t.rival.node == root {
		t.rival.last = now
	}
}

func (t *Tree) yieldsTo(root wire.Contact) bool {
	return outranks(root, t.cfg.Self) || t.root && root.Node == t.rival.node && t.rival.last-t.rival.since >= rivalPatience
}

// compareRoots is given every answer to a probe.
func (t *Tree) compareRoots(a *Answer) {
	theirs := a.Info.Root
	if theirs == nil || !t.open() {
		return
	}
	ours := t.path.Path()[0].Contact
	if t.root && theirs.Node != ours.Node && !a.Info.BelowAsker {
		t.noteStranger(a.Contact.Node)
	}
	if t.search != nil {
		return
	}
	if t.root && !a.Info.BelowAsker && outranks(ours, *theirs) {
		t.noteRival(theirs.Node)
	}
	switch {
	case theirs.Node == ours.Node:
		t.lost.drop(a.Contact.Node)
	case a.Info.BelowAsker, t.below(theirs.Node) != nil: // news of the same tree is still on its way
	case theirs.Node != a.Contact.Node && t.lost.justMissed(t.clock.Now):
		if t.root && !t.probing(theirs.Node) {
			t.scout([]wire.Contact{*theirs}) // its own word will do
		}
	case outranks(ours, *theirs) && (!t.root || !t.yieldsTo(*theirs)):
		t.hint(*theirs, ours)
	case !t.root:
		t.hint(ours, a.Contact)
	default:
		s := &search{cause: event.Merge, asked: map[wire.Node]bool{a.Contact.Node: true}}
		t.search = s
		t.consider(s, a)
		t.advanceSearch()
	}
}

func (t *Tree) hint(to, about wire.Contact) {
	for _, addr := range to.Addrs {
		t.host.SendPacket(addr, &wire.Hint{Member: about})
	}
}

func (t *Tree) receiveHint(f *wire.Hint) {
	if t.root && !t.Busy() && !t.probing(f.Member.Node) {
		t.probe(f.Member, 0, probeTries, func(*Answer) {})
	}
}

// strangers are the signs that a root has of living members outside its tree.
type strangers struct {
	roots       []wire.Node // that the rendezvous last listed
	since, last clock.Time
	told        bool
}

// note reports, once, that the signs have gone on for longer than a merge takes.
func (s *strangers) note(now clock.Time) (apart bool) {
	if s.last == 0 || now-s.last > 2*rivalPatience {
		s.since, s.told = now, false
	}
	s.last = now
	apart = !s.told && now-s.since > 2*rivalPatience
	s.told = s.told || apart
	return apart
}

func (t *Tree) noteStranger(n wire.Node) {
	if t.strangers.note(t.clock.Now) {
		t.host.Notify(event.Event{Kind: event.Apart, Peer: n})
	}
}

// StrangerAt is when this member, as a root, last heard from a member of another tree.
func (t *Tree) StrangerAt() clock.Time { return t.strangers.last }
