// Package event names the things that happen to a member, for logs, counters
// and the simulator's traces.
package event

import "github.com/yoidnet/overlay/internal/wire"

// Event is one thing that happened.
type Event struct {
	Kind  Kind
	Peer  wire.Node // the other member concerned, if any
	Cause Cause     // for Attached, BecameRoot and OutOfReach
}

// Kind says what happened. The values read as log messages.
type Kind string

// The kinds of event.
const (
	Joined      Kind = "joined"       // ready to send and receive; happens once
	Attached    Kind = "attached"     // Peer is the new parent
	BecameRoot  Kind = "became root"  // by any cause
	Suspected   Kind = "suspected"    // Peer, the parent, has gone quiet
	LinkLost    Kind = "link lost"    // a link that carried data ended without notice
	LoopBroken  Kind = "loop broken"  // this member left Peer, its parent on a loop
	Fetched     Kind = "fetched"      // Peer supplied messages that a neighbour never had
	GapRecorded Kind = "gap recorded" // messages of Peer are lost to this member
	Stalled     Kind = "reader stalled"
	Shed        Kind = "shed"              // Peer was asked to move, to relieve this member
	OutOfReach  Kind = "out of reach"      // the group lives, but no member can take this newcomer
	Apart       Kind = "apart"             // Peer lives in another tree of the group, and the two cannot link
	Deserted    Kind = "no member answers" // to a sender outside the group
	Twin        Kind = "twin"              // Peer runs with a copy of this member's key
	NotReading  Kind = "not reading"       // Peer answers, but does not read its link, which is given up
	Left        Kind = "left"              // Leave is complete; the host may drop the engine
)

// Cause says why a member's place changed.
type Cause string

// The causes.
const (
	Join       Cause = "join"       // first attachment, or founding the group
	Walk       Cause = "walk"       // the closest-parent walk
	Repair     Cause = "repair"     // the parent died or was on a loop
	Departure  Cause = "departure"  // the parent is leaving
	Succession Cause = "succession" // the root died or left
	Merge      Cause = "merge"      // two trees became one
	Refine     Cause = "refine"     // a cheaper parent
	Redirect   Cause = "redirect"   // the parent asked this member to move
	Shedding   Cause = "shedding"   // the parent could not carry this member
	Handshake  Cause = "handshake"  // with OutOfReach: members answer probes, but no link comes up
	Handover   Cause = "handover"   // the root role moved along a link
)
