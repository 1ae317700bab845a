package hmtp

import (
	"iter"
	"time"
)

// Status is a member's place at one moment. Its slices must not be changed, and hold
// until the next event.
type Status struct {
	Root bool
	// Path runs from the root to this member. An orphan has its last one.
	Path []Hop
	// Known is the member cache.
	Known []Peer
	// Spare is the number of free slots, and Withheld of those that Shed has shut.
	Spare, Withheld int
	// Busy says that the member is looking for a place, has only just moved, or is leaving.
	Busy bool
	// Joining says that it looks for its first place, and Desperate that it is a foster
	// child whose walks have found no slot.
	Joining, Desperate bool
	// HandedOver says that nobody depends on the member, so that after Leave it may go.
	HandedOver bool
	// Trying is the link of a Try while it is up, or zero.
	Trying Link
	// StrangerAt is when the member, as a root, last heard from a member of another tree.
	StrangerAt time.Duration
}

// Status changes only with an event.
func (m *Member) Status() Status {
	n := &m.node
	return Status{
		Root:       n.place.root,
		Path:       n.place.path,
		Known:      n.cache.peers,
		Spare:      n.children.spare(&n.place),
		Withheld:   n.children.max - n.children.limit,
		Busy:       n.busy(),
		Joining:    n.search != nil && n.search.newcomer != nil,
		Desperate:  n.walker().desperate,
		HandedOver: !n.children.needed() && !n.succession.owesGiver(&n.parents),
		Trying:     n.reserve.trying(),
		StrangerAt: n.merger.strangers.last,
	}
}

// Patience is how long a probe should wait in all. It grows with the member's own distance and slowness.
func (m *Member) Patience() time.Duration { return m.node.patience() }

// Neighbor is a member at the other end of a link.
type Neighbor struct {
	Link Link
	Peer Peer
	// Role is Child or Foster for a link of the tree, whichever end is the parent. It is zero for any other.
	Role   Role
	Parent bool
}

// Neighbors yields every link that is up.
func (m *Member) Neighbors() iter.Seq[Neighbor] {
	return func(yield func(Neighbor) bool) {
		n, more := &m.node, true
		uplink := func(u *uplink, role Role) {
			more = more && (u == nil || !u.up || yield(Neighbor{u.link, u.peer, role, role != 0}))
		}
		if n.parents.foster {
			uplink(n.parents.present, Foster)
		} else {
			uplink(n.parents.present, Child)
		}
		for _, c := range n.children.list {
			more = more && yield(Neighbor{Link: c.link, Peer: c.peer, Role: c.role()})
		}
		for _, f := range n.parents.former {
			uplink(f.uplink, 0)
		}
		uplink(n.reserve.standby, 0)
		uplink(n.reserve.tentative, 0)
		if n.attempt != nil && n.attempt.owned {
			uplink(n.attempt.via, 0)
		}
	}
}
