package service

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Role is what a link is to this member.
type Role uint8

// The roles. Up and Down links are the tree, and carry the group's traffic both ways.
const (
	Unclaimed Role = iota // the other end made it, and has yet to be granted a role
	Up                    // toward the root: to the parent, a former one, or one that is being asked
	Down                  // to a child, or one that has just moved away
	Reserve               // the tree's, but idle: a standby, a trial or a dial
	Private               // a service's own
)

// Link is an entry in the engine's one table of links. Only the engine changes it.
// A service may keep the pointer; once the link has ended, it shows the last state.
type Link struct {
	ID   wire.Link
	Role Role
	// Can is zero until the other end's Attach or Accept has come.
	Can wire.Capabilities
	// Suspect says that a question has gone unanswered for too long.
	Suspect bool
	HeardAt clock.Time
	// DataIn and DataOut count the bytes that messages and datagrams took on the wire.
	DataIn, DataOut uint64
	// FramesOut counts the frames of all kinds that the data stream has been given.
	FramesOut uint64
	// Loops are the links that lead to the same members, which happens during a move.
	Loops []wire.Link
}

// InTree reports whether the link carries the group's traffic.
func (k *Link) InTree() bool { return k.Role == Up || k.Role == Down }

// Beyond reports whether what came by source goes on over k; a nil source is this
// member. During a move the links close a cycle. Nothing passes between two links
// to the same side of it, or it would come round again.
func (k *Link) Beyond(source *Link) bool {
	if source != nil && (source.Role == Up && k.Role == Up || slices.Contains(source.Loops, k.ID)) {
		return false
	}
	return k.InTree() && k != source
}

// Change is what has happened to a link.
type Change uint8

// The changes.
const (
	Connected Change = iota // a dial has succeeded
	Placed                  // it has entered the tree or turned around, so other links lie beyond it
	Suspected
	Trusted // a suspect has answered
	Closed  // by either end, once it had done its job
	Lost    // or its dial has failed; members behind it may be looking for a place
)

// Ended reports whether the link is gone.
func (c Change) Ended() bool { return c == Closed || c == Lost }

// Links is what a service may ask of the table.
type Links interface {
	// All lists the links, dials included, oldest first. It must not be changed or kept.
	All() []*Link
	// Find returns nil for a link that has ended.
	Find(id wire.Link) *Link
	// Stats reads the transport's counters, which are zero unless the link is up.
	Stats(k *Link) Stats
	// Delay is one way, under the usual load.
	Delay(k *Link) time.Duration
	// Timeout is how long an answer may take. For a nil link it is only the allowance
	// for this member's own slowness.
	Timeout(k *Link) time.Duration
	// Dead reports whether a link has been silent for so long that the members behind
	// it have had their time to find another.
	Dead(k *Link) bool
}

// Stats is what the transport knows of a link.
type Stats struct {
	// Received counts packets of any kind, bare acknowledgements included.
	Received uint64
	// Sent and Lost count this end's packets.
	Sent, Lost uint64
	// RTT is smoothed and includes queueing; Deviation is its mean deviation.
	RTT, Deviation, MinRTT time.Duration
	// LatestRTT is the last sample.
	LatestRTT time.Duration
	// DataSent counts the bytes of the data stream that have left, perhaps a second late.
	DataSent uint64
	// Lanes is how many connections the counts are of. Zero stands for one.
	Lanes int
}

// PacketOverhead makes a small message count for what it costs a link: about the
// headers of IP, UDP and QUIC, with the tag.
const PacketOverhead = 80

// PerLink holds a service's own state for some links, in the order of first use.
// The zero value is empty.
type PerLink[T any] []Entry[T]

// Entry is one link with a service's state for it.
type Entry[T any] struct {
	Link  *Link
	State *T
}

// Find returns nil for a link without state.
func (p PerLink[T]) Find(k *Link) *T {
	for _, e := range p {
		if e.Link == k {
			return e.State
		}
	}
	return nil
}

// Get returns a link's state, which starts as the zero value.
func (p *PerLink[T]) Get(k *Link) *T {
	state := p.Find(k)
	if state == nil {
		state = new(T)
		*p = append(*p, Entry[T]{k, state})
	}
	return state
}

// Remove returns the state that a link had, or nil.
func (p *PerLink[T]) Remove(k *Link) *T {
	state := p.Find(k)
	*p = slices.DeleteFunc(*p, func(e Entry[T]) bool { return e.Link == k })
	return state
}
