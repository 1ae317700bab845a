package hmtp

import (
	"cmp"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// This file is the parent's side of a link.

const (
	// maxFosters lets a member take in all the orphans of a default-sized child.
	maxFosters = 8
	// maxGuests covers all the grandchildren in a tree of the default fan-out.
	maxGuests = 64
	maxHeirs  = 8
)

// open reports whether this member is in a tree that others may join through it.
func (t *Tree) open() bool {
	return !t.leaving && len(t.path.Path()) > 0 && t.host.Begun()
}

// crowded is soon true of a member that has shed children. It still takes one
// foster child, so that an orphan finds a place even if all leaves have shed.
func (t *Tree) crowded() bool {
	return t.Spare() <= 0 && (t.count(fosterChild) >= maxFosters || t.count(fosterChild) > 0 && t.limit < t.cfg.MaxNeighbors)
}

func (t *Tree) receiveAttach(link wire.Link, p *peer, f *wire.Attach) {
	if p != nil && p.relation != guest && p.relation != fosterChild {
		return
	}
	r, ok := t.admit(f)
	if !ok {
		try := t.contacts(child, fosterChild)
		if t.leaving { // they are on the move themselves
			try = nil
		}
		t.host.Send(link, &wire.Refuse{Try: try})
		return
	}
	if p == nil {
		p = &peer{link: link, contact: f.From, relation: guest, up: true}
		t.peers = append(t.peers, p)
		t.rememberFirstHand(f.From)
	}
	if r == guest {
		return
	}
	accept := &wire.Accept{Role: wire.Foster}
	if r == child {
		accept.Role = wire.Child
	}
	if p.relation == guest {
		accept.Path = t.rootpath()
		t.carryDown(p)
	}
	// The other end has given up any older link. It goes last, so that no wave ends between the two.
	if old := t.below(f.From.Node); old != nil && old != p {
		t.close(old, true)
	}
	p.relation = r
	t.host.Send(link, accept)
	if displaced := t.below(f.Displace); displaced != nil && displaced != p {
		t.demote(displaced)
		t.host.Send(displaced.link, &wire.Redirect{To: cmp.Or(f.Instead, &f.From)})
	} else if evicted := t.evictee(f); t.Spare() < 0 && evicted != nil {
		t.demote(evicted)
	}
	t.childrenChanged()
}

func (t *Tree) admit(f *wire.Attach) (relation, bool) {
	switch {
	case f.To != t.self() || !t.open():
	case f.Want == wire.Standby || f.Want == wire.Tentative:
		return guest, t.count(guest) < maxGuests
	case !t.path.Accepts(f.From.Node) || len(t.path.Path()) >= wire.MaxRootpath:
	case f.Want == wire.Child:
		displaced := t.below(f.Displace)
		return child, t.Spare() > 0 || t.evictee(f) != nil || displaced != nil && displaced.relation == child && f.Displace != f.From.Node
	case f.Want == wire.Foster && t.Spare() > 0:
		return child, true
	case f.Want == wire.Foster:
		return fosterChild, !t.crowded()
	}
	return guest, false
}

func (t *Tree) below(n wire.Node) *peer {
	for _, p := range t.peers {
		if p.below() && p.contact.Node == n {
			return p
		}
	}
	return nil
}

func (t *Tree) receiveDetach(p *peer, f *wire.Detach) {
	if !p.below() && p.relation != successor {
		return
	}
	if p.relation = formerChild; f.AsRoot {
		p.relation = successor
		t.roleTaken(p, f.Root)
	}
	t.childrenChanged()
}

// demote makes a child a foster child, which then looks for another place.
func (t *Tree) demote(p *peer) {
	p.relation = fosterChild
	t.host.Send(p.link, &wire.Accept{Role: wire.Foster})
}

// childrenChanged restores the neighbour limit, gives free slots to foster
// children, and tells a root's children their order of succession.
func (t *Tree) childrenChanged() {
	if t.leaving {
		t.passRoleOn()
		return
	}
	for _, p := range slices.Backward(t.peers) {
		if p.relation == child && t.Spare() < 0 {
			t.demote(p)
		}
	}
	for _, p := range t.peers {
		if p.relation == fosterChild && t.Spare() > 0 {
			p.relation = child
			t.host.Send(p.link, &wire.Accept{Role: wire.Child})
		}
	}
	if !t.root {
		return
	}
	heirs := t.contacts(child, fosterChild)
	slices.SortStableFunc(heirs, byReach)
	heirs = heirs[:min(len(heirs), maxHeirs)]
	if !slices.EqualFunc(heirs, t.heirs, sameContact) {
		t.heirs = heirs
		t.announcePath()
	}
	t.considerYielding()
}

func (t *Tree) rootpath() *wire.Rootpath {
	f := &wire.Rootpath{Hops: t.path.Path()}
	if t.root {
		f.Heirs = t.heirs
	}
	return f
}

// announcePath sends the rootpath to every child.
func (t *Tree) announcePath() {
	f := t.rootpath()
	for _, p := range t.peers {
		if p.below() {
			t.host.Send(p.link, f)
		}
	}
}

// Shed asks a child to move, and lowers the neighbour limit to keep its slot
// shut. It is false for a link that is no child's, or is the last of a root.
func (t *Tree) Shed(link wire.Link) bool {
	p, limit := t.find(link), t.limit-t.Spare()-1
	if p == nil || p.relation != child || limit < 1 || t.leaving {
		return false
	}
	t.limit = limit
	t.host.Send(link, &wire.Redirect{})
	t.demote(p)
	t.childrenChanged()
	return true
}

// Regain raises a lowered neighbour limit by one, and reports whether it is
// still below the configured one.
func (t *Tree) Regain() bool {
	t.limit = min(t.limit+1, t.cfg.MaxNeighbors)
	t.childrenChanged()
	return t.limit < t.cfg.MaxNeighbors
}
