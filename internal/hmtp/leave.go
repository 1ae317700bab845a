package hmtp

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// A root that leaves names an heir to its children. If that one is leaving too, it
// names a child of its own, and so on down to a member that stays, whose name comes
// back up. The role is always behind exactly one link, and goes to another child if
// that link closes. So however many leave at once, there is one new root, every
// orphan is told of it, and nobody waits for a timeout.

// bequest is a member's part in that.
type bequest struct {
	heir  *wire.Contact // the next root, as far as is known
	giver *peer         // the leaving parent that named this member
	via   *peer         // the child that this member named
	taken bool          // heir has the role
	told  wire.Node     // the heir that the children last heard of
}

// Leave asks the children to find other parents, and takes no more. Their links
// carry data until they have; then HandedOver is true.
func (t *Tree) Leave() {
	t.leaving = true
	t.search, t.walk = nil, nil
	t.cancelAttempt()
	t.closeAll(standby, tentative, guest)
	t.nameHeir()
	t.announceLeaving()
	t.host.Register(&wire.Register{Op: wire.Leave, Self: t.cfg.Self})
}

// HandedOver reports whether nobody depends on this member any more. Its giver
// does while the role is behind this member, to hear where it goes next.
func (t *Tree) HandedOver() bool {
	b := &t.bequest
	return !slices.ContainsFunc(t.peers, func(p *peer) bool {
		return p.below() || p.relation == formerChild || p == b.giver && b.taken
	})
}

// nameHeir makes sure that the root role, if it is this member's to pass on, is with a child.
func (t *Tree) nameHeir() {
	b := &t.bequest
	if !t.root && b.giver == nil || b.via != nil && t.Owns(b.via.link) && b.via.relation != formerChild {
		return
	}
	b.heir, b.via, b.taken = nil, nil, false
	for _, c := range slices.Concat(t.heirs, t.contacts(child, fosterChild)) {
		if p := t.below(c.Node); p != nil {
			b.heir, b.via = new(p.contact), p
			return
		}
	}
}

func (t *Tree) announceLeaving() {
	f := &wire.Leaving{Heir: t.bequest.heir}
	if f.Heir != nil {
		t.bequest.told = f.Heir.Node
	}
	for _, p := range t.peers {
		if p.below() {
			t.host.Send(p.link, f)
		}
	}
}

// passRoleOn follows each change at a leaving member.
func (t *Tree) passRoleOn() {
	t.nameHeir()
	if b := &t.bequest; b.heir != nil && b.heir.Node != b.told {
		t.announceLeaving()
	}
}

// roleTaken is told by a child that it, or root behind it, has taken the root role.
func (t *Tree) roleTaken(p *peer, root *wire.Contact) {
	b := &t.bequest
	if !t.leaving || !t.root && b.giver == nil {
		return
	}
	if root == nil {
		root = new(p.contact)
	}
	b.heir, b.via, b.taken = root, p, true
	if b.giver == nil || !t.Owns(b.giver.link) {
		return
	}
	if b.giver == t.parent {
		t.parent, b.giver.relation = nil, formerParent
	}
	t.host.Send(b.giver.link, &wire.Detach{AsRoot: true, Root: root})
}

func (t *Tree) receiveLeaving(p *peer, f *wire.Leaving) {
	heir := f.Heir
	if heir == nil && len(t.heirs) > 0 { // a root of the first release goes by its order of succession
		heir = new(t.heirs[0])
	}
	named := heir != nil && heir.Node == t.self() && t.host.Begun()
	switch b := &t.bequest; {
	case named:
		b.giver = p
	case b.giver == nil:
		b.heir = heir
	}
	switch {
	case t.leaving:
		t.passRoleOn()
	case named:
		// Others may name the old root for a moment yet, which is no other tree.
		t.missMembers(slices.Concat([]wire.Contact{t.path.Path()[0].Contact}, t.heirs[min(1, len(t.heirs)):]))
		t.becomeRoot(event.Succession)
	default:
		t.replaceParent(p.contact, event.Departure)
		if s := t.search; s != nil && heir != nil {
			t.askHeir(s, *heir)
		}
	}
}

// askHeir puts the next root among a search's candidates, at once.
func (t *Tree) askHeir(s *search, heir wire.Contact) {
	if !slices.ContainsFunc(s.ahead, func(c wire.Contact) bool { return c.Node == heir.Node }) {
		s.ahead, s.retryAt = append([]wire.Contact{heir}, s.ahead...), 0
		delete(s.asked, heir.Node)
		t.ask(s, s.ahead[:1])
	}
}
