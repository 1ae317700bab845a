package hmtp

// Effect is something that a member's caller must do, or may want to know.
type Effect struct {
	Kind        EffectKind
	Link, Other Link
	Peer        Peer
	Peers       []Peer
	Role        Role
	Message     *Message
	Token       uint64
	Lost        ID
	Cause       Cause
}

// EffectKind says which fields of an Effect count.
type EffectKind uint8

// The kinds of effect.
const (
	Dial      EffectKind = iota + 1 // Link to Peer, to ask for Role; it ends in LinkUp or LinkDown
	Send                            // Message on Link
	Close                           // Link, which has done its job; the member has forgotten it
	Abort                           // likewise, but members behind Link may be cut off
	Keep                            // Link, which another member made, though it is idle
	CarryUp                         // data on Link, which leads toward the root
	CarryDown                       // data on Link, which leads to a child
	Cycle                           // Link and Other lead to the same members: pass nothing between them

	Probe // Peer, with retries, asking about Lost; it ends in Answered with Token, even a zero one
	Scout // Peer, once and patiently; an answer goes to Answered with a zero token
	Post  // Message to Peer, outside any link, unreliably

	CallJoin    // ask the rendezvous for the way in; it ends in Listed
	CallRefresh // tell it that this root and Peers are alive; it ends in Listed
	CallResign  // tell it that this member is alive, and no root
	CallLeave   // tell it that this member goes

	Attached    // Peer is the new parent, for Cause
	BecameRoot  // for Cause
	Suspected   // Peer, the parent, has gone quiet
	LoopBroken  // this member has left Peer, its parent on a loop
	OutOfReach  // the group lives, but no member can take this newcomer
	NoHandshake // likewise, though Peer and others answer probes
	Apart       // Peer lives in another tree, and the two have failed to merge
)

// Cause says why a member's place changed. A Move may bring one of the caller's own.
type Cause string

// The causes.
const (
	ByJoin       Cause = "join"
	ByWalk       Cause = "walk"
	ByRepair     Cause = "repair"     // the parent died, or was on a loop
	ByDeparture  Cause = "departure"  // the parent is leaving
	BySuccession Cause = "succession" // the root died or left
	ByMerge      Cause = "merge"
	ByRedirect   Cause = "redirect" // the parent named another
	ByShedding   Cause = "shedding" // the parent could not carry this member
	ByHandover   Cause = "handover"
)
