package hmtp

import "slices"

// succession passes the root role on when members leave. In the paper the orphans race
// to the rendezvous. Here a root that leaves names an heir to its children. If that one
// is leaving too, it names a child of its own, and so on down to a member that stays,
// whose name comes back up.
//
// The role is always behind exactly one link, and goes to another child if that link
// closes. So however many leave at once, there is one new root, every orphan is told of
// it, and nobody waits for a timeout.
type succession struct {
	heir  *Peer // the next root, as far as is known
	giver Link  // to the leaving parent that named this member; it may have ended
	via   Link  // to the child that this member named
	taken bool  // heir has the role
	told  ID    // the heir that the children last heard of
}

// holds reports whether the role is this member's to pass on.
func (su *succession) holds(p *place) bool { return p.root || su.giver != 0 }

// hear takes the word of a leaving parent, which has named this member or another.
func (su *succession) hear(parent Link, heir *Peer, named bool) {
	switch {
	case named:
		su.giver = parent
	case su.giver == 0:
		su.heir = heir
	}
}

// announce tells the children that this member is leaving.
func (su *succession) announce(s *step, p *place, cs *children) {
	su.nameHeir(p, cs)
	if su.heir != nil {
		su.told = su.heir.ID
	}
	cs.tell(s, &Message{Kind: MsgLeaving, Peer: su.heir})
}

// passOn follows each later change, and tells them again if the heir is another.
func (su *succession) passOn(s *step, p *place, cs *children) {
	su.nameHeir(p, cs)
	if su.heir != nil && su.heir.ID != su.told {
		su.announce(s, p, cs)
	}
}

// nameHeir makes sure that a role that this member holds is with a child.
func (su *succession) nameHeir(p *place, cs *children) {
	if c := cs.find(su.via); !su.holds(p) || c != nil && c.state != detached {
		return
	}
	su.heir, su.via, su.taken = nil, 0, false
	for _, peer := range slices.Concat(p.heirs, cs.peers(slotted, fostered)) {
		if c := cs.named(peer.ID); c != nil {
			su.heir, su.via = new(c.peer), c.link
			return
		}
	}
}

// confirm is told by a child that it has taken the role, or root behind it, and passes that up.
func (su *succession) confirm(s *step, ps *parents, from *child, root *Peer) {
	if root == nil {
		root = new(from.peer)
	}
	su.heir, su.via, su.taken = root, from.link, true
	if ps.present.is(su.giver) {
		ps.outlast()
	}
	if ps.has(su.giver) {
		s.send(su.giver, &Message{Kind: MsgDetach, AsRoot: true, Peer: root})
	}
}

// owesGiver reports whether the giver still depends on this member, to hear where the role goes next.
func (su *succession) owesGiver(ps *parents) bool { return su.taken && ps.has(su.giver) }
