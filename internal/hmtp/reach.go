package hmtp

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Members behind NAT can link to only some of the others. So the dialable ones
// take the root role and stay known to the rendezvous, and their slots go to
// those who have no other choice.

const (
	// outOfReachAfter is how long a newcomer tries members that are known to live.
	outOfReachAfter = 5 * time.Second
	// maxFailedLinks is how many handshakes with living members may fail before it says so.
	maxFailedLinks = 3
	// A dialable member registers less and less often while the rendezvous lists
	// enoughOpen others.
	enoughOpen         = 4
	maxAnnounceBackoff = 6
	// yieldRootRetry lets a new child finish its walk before it is offered the role.
	yieldRootRetry = 1500 * time.Millisecond
)

type reach struct {
	dialable []wire.Contact // as the rendezvous last listed them

	announceAt clock.Time
	backoff    int
	yieldAt    clock.Time
}

// Reaches reports whether a link to c is likely to work, and worth having. A
// member that nobody can dial stays a leaf, except to those behind its own NAT.
func (t *Tree) Reaches(c wire.Contact) bool {
	self := t.cfg.Self
	return c.Reach == wire.Open || c.Reach == wire.Translated && self.Reach != wire.Leaf ||
		sameNAT(c, self) || t.parent != nil && t.parent.contact.Node == c.Node
}

func sameNAT(a, b wire.Contact) bool {
	return len(a.Addrs) > 0 && len(b.Addrs) > 0 && a.Addrs[len(a.Addrs)-1].Addr() == b.Addrs[len(b.Addrs)-1].Addr()
}

func byReach(a, b wire.Contact) int { return cmp.Compare(a.Reach, b.Reach) }

func sameContact(a, b wire.Contact) bool {
	return a.Node == b.Node && a.Reach == b.Reach && slices.Equal(a.Addrs, b.Addrs)
}

func hardToDial(c wire.Contact) bool { return c.Reach != wire.Open }

// easiest picks up to n contacts at random, the dialable ones first.
func (t *Tree) easiest(from []wire.Contact, n int) []wire.Contact {
	if !slices.ContainsFunc(from, hardToDial) {
		return t.sample(from, n)
	}
	from = slices.Clone(from)
	t.rand.Shuffle(len(from), func(i, j int) { from[i], from[j] = from[j], from[i] })
	slices.SortStableFunc(from, byReach)
	return from[:min(len(from), n)]
}

// SetSelf takes this member's new addresses, and tells those who pass them on.
func (t *Tree) SetSelf(self wire.Contact) {
	if sameContact(self, t.cfg.Self) {
		return
	}
	t.cfg.Self = self
	t.path.SetContact(self)
	if t.leaving || len(t.path.Path()) == 0 {
		return
	}
	t.announced = t.path.Path()
	t.announcePath()
	if t.parent != nil {
		t.host.Send(t.parent.link, &wire.Moved{Self: self})
	}
	if t.root {
		t.refreshAt = t.clock.After(0)
	} else {
		t.announceAt = t.clock.After(0)
	}
}

func (t *Tree) receiveMoved(p *peer, f *wire.Moved) {
	if p.below() && p.contact.Node == f.Self.Node {
		p.contact = f.Self
		t.rememberFirstHand(f.Self)
		t.childrenChanged()
	}
}

// rememberFirstHand takes a member's own word for its addresses.
func (t *Tree) rememberFirstHand(c wire.Contact) {
	if at := slices.IndexFunc(t.cache, func(k wire.Contact) bool { return k.Node == c.Node }); at >= 0 {
		t.cache[at] = c
	} else {
		t.remember(c)
	}
}

// noteRoster is given every answer of the rendezvous that lists members.
func (t *Tree) noteRoster(roster *wire.Roster) {
	all := slices.Concat(roster.Roots, roster.Members)
	t.listed = nodes(all)
	if t.dialable = nil; hardToDial(t.cfg.Self) {
		t.dialable = slices.DeleteFunc(all, hardToDial)
	} else if len(slices.DeleteFunc(all, hardToDial)) >= enoughOpen {
		t.backoff = min(t.backoff+1, maxAnnounceBackoff)
	} else {
		t.backoff = 0
	}
}

// hidden reports whether this member is dialable, but below one that is not:
// those who need it most could not find it by walking.
func (t *Tree) hidden() bool {
	return t.parent != nil && !hardToDial(t.cfg.Self) && hardToDial(t.parent.contact)
}

// noteParent follows each change of parent.
func (t *Tree) noteParent(cause event.Cause) {
	// A lost parent may mean that the NAT has a new address.
	if t.hidden() || cause == event.Repair && hardToDial(t.cfg.Self) {
		t.announceAt = t.clock.After(t.jitter(registerRetry))
	}
}

func (t *Tree) tickReach() {
	if t.clock.Due(&t.announceAt) && !t.root && !t.leaving {
		t.host.Register(&wire.Register{Op: wire.Resign, Self: t.cfg.Self})
		if t.hidden() {
			t.announceAt = t.clock.After(t.jitter(refreshInterval << t.backoff))
		}
	}
	if t.clock.Due(&t.yieldAt) && t.root && len(t.heirs) > 0 && t.heirs[0].Reach < t.cfg.Self.Reach {
		if p := t.below(t.heirs[0].Node); p != nil {
			t.Handover(p.link)
		}
		t.yieldAt = t.clock.After(yieldRootRetry)
	}
}

// considerYielding makes a root offer its role to an heir that is easier to dial.
func (t *Tree) considerYielding() {
	if t.yieldAt == 0 && len(t.heirs) > 0 && t.heirs[0].Reach < t.cfg.Self.Reach {
		t.yieldAt = t.clock.After(yieldRootRetry / 8)
	}
}

// otherStarts lists where a member behind NAT begins a walk besides, since the
// way down from the root may be shut to it.
func (t *Tree) otherStarts() []wire.Contact {
	if !hardToDial(t.cfg.Self) {
		return nil
	}
	starts := []wire.Contact{t.parent.contact}
	for _, hop := range t.path.Path() {
		if !hardToDial(hop.Contact) && len(starts) < enoughOpen {
			starts = append(starts, hop.Contact)
		}
	}
	if t.foster {
		starts = append(starts, t.sample(t.dialable, enoughOpen)...)
	}
	return starts
}

// claimSlot is the last resort of a foster child behind NAT whose walk found no
// slot: its parent may have a child that can go elsewhere.
func (t *Tree) claimSlot() {
	if !hardToDial(t.cfg.Self) || t.parent == nil || t.Busy() {
		return
	}
	t.attach(&Answer{Contact: t.parent.contact}, wire.Attach{Want: wire.Child, Needy: true}, event.Walk, func([]wire.Contact) {
		t.announceAt = t.clock.After(0) // the answer may name a new relay
	})
}

// evictee returns the child that must make way for a needy member, if any: one
// that is easier to dial, but as little as can be, since those have slots to offer.
func (t *Tree) evictee(f *wire.Attach) (choice *peer) {
	for _, p := range t.peers {
		if f.Needy && p.relation == child && p.contact.Reach < f.From.Reach && (choice == nil || p.contact.Reach >= choice.contact.Reach) {
			choice = p
		}
	}
	return choice
}

func (t *Tree) noteAlive(n wire.Node) {
	if t.root && slices.Contains(t.strangers.roots, n) {
		t.noteStranger(n)
	}
	if s := t.search; s != nil && s.cause == event.Join {
		if s.alive == nil {
			s.alive = map[wire.Node]int{}
		}
		if s.asked[n] && len(s.alive) < maxAsked {
			s.alive[n] = s.round + 1
		}
	}
}

// keepsKnocking reports whether a newcomer whose round has failed must try again
// rather than found a tree, which could never merge with the one that it missed.
func (t *Tree) keepsKnocking(s *search) bool {
	if s.cause != event.Join {
		return false
	}
	natted := hardToDial(t.cfg.Self)
	// A reply may come a round late.
	alive := slices.ContainsFunc(s.silent, func(c wire.Contact) bool { return s.alive[c.Node] >= max(s.round-1, 1) })
	if !alive && (!natted || !s.crowded) {
		return s.answered || s.round == 1 && len(s.silent) > 0 && (natted || slices.ContainsFunc(s.silent, hardToDial))
	}
	if t.clock.Now-s.began >= outOfReachAfter {
		t.host.Notify(event.Event{Kind: event.OutOfReach})
	}
	return true
}

// noteFailedLink is told that a newcomer's attempt has ended without an answer.
func (t *Tree) noteFailedLink() {
	if s := t.search; s != nil && s.cause == event.Join && !t.attempt.peer.up {
		if s.failedLinks++; s.failedLinks >= maxFailedLinks && t.clock.Now-s.began >= outOfReachAfter {
			t.host.Notify(event.Event{Kind: event.OutOfReach, Peer: t.attempt.request.To, Cause: event.Handshake})
		}
	}
}
