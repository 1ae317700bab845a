package hmtp

import (
	"net/netip"
	"time"
)

// ID names a member. It is unique in the group, and never zero.
type ID uint64

// Link names an ordered, reliable connection within one member. It is never zero,
// and a later link has a greater one.
type Link uint64

// Peer is a member, and the way to it.
type Peer struct {
	ID ID
	// Addrs are only passed on.
	Addrs []netip.AddrPort
	// Reach says how hard the member is to dial. Anybody can dial one of zero.
	Reach uint8
}

// Hop is one member on a root path.
type Hop struct {
	Peer  Peer
	Stamp uint64        // its switchstamp; see package loopdetect
	Delay time.Duration // one way, to the hop before
	Class int8
}

// Role is what a member asks to be to another.
type Role uint8

// The roles. Only a Child counts toward Config.MaxNeighbors.
const (
	Child     Role = iota + 1
	Foster         // fed while it looks for a slot; who asks for this gets a free slot too
	Standby        // idle, until a repair
	Tentative      // idle, while the caller tries a parent out
)

// Message is what one member says to another. It must not be changed once it is sent.
type Message struct {
	Kind MessageKind
	From Peer
	To   ID
	Role Role
	// Peer is a third member, as the kind says.
	Peer  *Peer
	Peers []Peer
	// Path runs from the root to the sender.
	Path []Hop
	// Displace is a child whose slot an Attach takes. That one is sent to Peer, or to From.
	Displace ID
	// Needy says that the sender of an Attach is hard to dial, and has found no other slot.
	Needy bool
	// AsRoot says that the sender of a Detach is a root now, or that Peer is, behind it.
	AsRoot bool
}

// MessageKind says which fields of a Message count.
type MessageKind uint8

// The kinds of message.
const (
	MsgAttach   MessageKind = iota + 1 // From asks To for a Role: the paper's join request
	MsgAccept                          // grants Child or Foster; a link's first is a MsgPath too
	MsgRefuse                          // declines, and suggests Peers
	MsgPath                            // the paper's PATH; from a root, Peers are its heirs
	MsgDetach                          // a child has another place, and will close the link
	MsgLeaving                         // a parent is; if all above it are too, Peer is to be the root
	MsgRedirect                        // a parent asks its child to move, to Peer if given
	MsgHandover                        // a root offers its role, which a child takes with MsgAccept
	MsgMoved                           // From, a child, has new addresses
	MsgHint                            // outside any link, to a root: Peer is in another tree
)

// Info is a member's answer to a probe.
type Info struct {
	// Peer, RTT and Addr are filled in by the prober. Addr, if valid, is the one to dial.
	Peer Peer
	RTT  time.Duration
	Addr netip.AddrPort

	// Root is nil while the member is in no tree, or leaving it.
	Root *Peer
	// Children is a sample, without foster children.
	Children []Peer
	// Room is for one more child. A Crowded member takes not even a foster child.
	Room, Crowded bool
	// BelowAsker and BelowLost say who is on the member's root path.
	BelowAsker, BelowLost bool
	Class                 int8
	// Delay is one way, to the member's parent.
	Delay time.Duration
}

// Roster is the rendezvous's answer. It never lists the asker.
type Roster struct {
	// First tells a newcomer that it founds the group.
	First          bool
	Roots, Members []Peer
}
