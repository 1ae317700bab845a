package service

import (
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Tree is what a service may ask of the member's place. Slices must not be changed or kept.
type Tree interface {
	IsRoot() bool
	// Parent is false at a root, and while an orphan looks for a place.
	Parent() (Neighbor, bool)
	// Neighbors are the parent, the children and the foster children, oldest link first.
	Neighbors() []Neighbor
	// Rootpath runs from the root to this member.
	Rootpath() []wire.Hop
	// Known lists other members that this one has heard of.
	Known() []wire.Contact
	// Spare is the number of children that this member could still take, and
	// Withheld the number of slots that Shed has shut.
	Spare() int
	Withheld() int
	// Busy reports whether this member is looking for a place, or leaving.
	Busy() bool
	// Reaches reports whether a link to c is likely to work, and worth having.
	Reaches(c wire.Contact) bool
	// MayInherit reports whether a member is as easy to dial as this root.
	MayInherit(c wire.Contact) bool
	// Trying returns the link of a Try, or nil while it is not up.
	Trying() *Link
	// StrangerAt is when this member, as a root, last heard from a member of another tree.
	StrangerAt() clock.Time
}

// Neighbor is a member at the other end of a tree link.
type Neighbor struct {
	Link    *Link
	Contact wire.Contact
	Parent  bool
	Foster  bool // the link is a foster link, in either direction
}

// Answer is what a probe found out.
type Answer struct {
	Contact wire.Contact
	Info    *wire.Info
	RTT     time.Duration
	Addr    netip.AddrPort // that answered first; perhaps none of the contact's
}

// Probed brings the answer to a probe, or nil if there was none.
type Probed struct {
	IsNews
	Token  Token
	Answer *Answer
}

// What the tree is asked for. It ignores what it cannot do at the moment.
type (
	// Probe is made by [Step.Probe] and [Step.Glance].
	Probe struct {
		IsNews
		Token    Token
		To       wire.Contact
		Optional bool
	}
	// Move asks a member for a child's slot: a free one, or that of Displace, who is
	// then told to move below this member. The old parent stays if that fails.
	Move struct {
		IsNews
		To       *Answer
		Displace wire.Node
		Swap     bool // Displace is told to take this member's old slot instead
		Wait     bool // To is about to have room; until then this member is its foster child
		Cause    event.Cause
	}
	// Try opens the one link to a member that this one may move to, and EndTry closes
	// it, unless a Move has taken it over.
	Try struct {
		IsNews
		To *Answer
	}
	EndTry struct{ IsNews }
	// Shed asks a child to move, and keeps its slot shut. The last child of a root stays.
	// Regain opens one such slot again.
	Shed struct {
		IsNews
		Link *Link
	}
	Regain struct{ IsNews }
	// Handover offers the root role to a child.
	Handover struct {
		IsNews
		Link *Link
	}
	// Rewalk is HMTP's periodic improvement: a walk from a random ancestor.
	Rewalk struct{ IsNews }
	// Remeasure tells the subtree if the delay to the parent has changed markedly.
	Remeasure struct{ IsNews }
	// Refresh makes a root call the rendezvous now.
	Refresh struct{ IsNews }
)
