package hmtp

import (
	"iter"

	"github.com/yoidnet/overlay/internal/wire"
)

// Neighbor is a member at the other end of a tree link.
type Neighbor struct {
	Link    wire.Link
	Contact wire.Contact
	Parent  bool
	Foster  bool // the link is a foster link, in either direction
}

// IsRoot reports whether this member is the root of its tree.
func (t *Tree) IsRoot() bool { return t.root }

// Parent returns the parent, if there is one.
func (t *Tree) Parent() (Neighbor, bool) {
	if t.parent == nil {
		return Neighbor{}, false
	}
	return Neighbor{Link: t.parent.link, Contact: t.parent.contact, Parent: true, Foster: t.foster}, true
}

// Neighbors yields the parent, children and foster children, oldest link first.
func (t *Tree) Neighbors() iter.Seq[Neighbor] {
	return func(yield func(Neighbor) bool) {
		for _, p := range t.peers {
			up := p == t.parent
			if (up || p.below()) && !yield(Neighbor{p.link, p.contact, up, p.relation == fosterChild || up && t.foster}) {
				return
			}
		}
	}
}

// Rootpath runs from the root to this member. It must not be changed.
func (t *Tree) Rootpath() []wire.Hop { return t.path.Path() }

// Known lists other members that this one has heard of. It must not be changed.
func (t *Tree) Known() []wire.Contact { return t.cache }

// Spare is the number of children that this member could still take.
func (t *Tree) Spare() int {
	n := t.limit - t.count(child)
	if !t.root {
		n-- // the parent's, even while there is none
	}
	return n
}

// Busy reports whether this member is looking for a place, or leaving.
func (t *Tree) Busy() bool {
	return t.leaving || t.attempt != nil || t.search != nil || t.walk != nil || t.first(formerParent) != nil
}

// Idle reports whether a link is kept only as a standby or for a trial, at either end.
func (t *Tree) Idle(link wire.Link) bool {
	p := t.find(link)
	return p != nil && (p.relation == standby || p.relation == tentative || p.relation == guest)
}

// Owns reports whether a link has a role in the tree.
func (t *Tree) Owns(link wire.Link) bool { return t.find(link) != nil }

// Withheld is the number of slots that Shed has shut.
func (t *Tree) Withheld() int { return t.cfg.MaxNeighbors - t.limit }
