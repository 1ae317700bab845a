package yoid

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Stats is a snapshot of one membership. Counters run from Join.
type Stats struct {
	// Depth is the number of links between this member and the root.
	Depth     int
	Neighbors []Neighbor // the parent first

	MessagesSent, BytesSent         uint64
	MessagesReceived, BytesReceived uint64 // bytes include 1 to 3 of framing for each
	// Gaps counts the GapErrors returned, and MessagesLost what they covered.
	Gaps, MessagesLost uint64
	// RetainedBytes is what the message log holds, as RetainBytes counts it.
	RetainedBytes int
	// PushBack is how long calls of Send have been blocked.
	PushBack time.Duration
	// ReadLag is how far Receive is behind. If it is large, this member is the one
	// that slows the senders.
	ReadLag time.Duration
	// Stalls counts the times that the application passed its StallTimeout.
	Stalls uint64

	// Switches counts changes of place by their cause, such as "join", "repair"
	// or "refine". Later versions may add causes.
	Switches    map[string]uint64
	LoopsBroken uint64
	LinksLost   uint64

	Datagrams DatagramStats
}

// Neighbor is a member at the other end of a tree link.
type Neighbor struct {
	ID     ID
	Parent bool // otherwise it is a child
	Foster bool
	RTT    time.Duration
	// BytesSent, BytesReceived and PacketsLost are QUIC's figures for the link.
	BytesSent, BytesReceived, PacketsLost uint64
	// Lanes is how many connections the link has open: more than one on a lossy path.
	Lanes int
	// PushBack is the part of Stats.PushBack that this neighbour, or a member
	// beyond it, has caused.
	PushBack time.Duration
}

// DatagramStats counts datagrams.
type DatagramStats struct {
	Sent, Delivered uint64 // by and to this member
	// Heard and Forwarded count each crossing of one of this member's links.
	Heard, Forwarded uint64
	// Dropped is by reason: "no subscriber", "duplicate", "queue full", "expired"
	// (a link was too slow for either), "link closed", "incomplete" (a fragment
	// was lost) and "unread" (a Subscription was full).
	Dropped map[string]uint64
	// Channels counts this member's subscriptions, and Entries the channels and
	// prefixes that it keeps for its neighbours.
	Channels, Entries int
}

// Stats returns a snapshot, which is zero once the group is closed.
func (g *Group) Stats() Stats {
	openSince := g.inbox.openSince()
	if !g.step.lock() {
		return Stats{}
	}
	defer g.step.unlock()
	var s Stats
	g.outbox.report(&s)
	g.inbox.report(&s)
	g.journal.report(&s)
	messages := g.step.services.Messages.Status(g.step.current)
	s.Depth, s.RetainedBytes, s.ReadLag = max(len(g.step.current.Tree.Rootpath())-1, 0), messages.Bytes, messages.ReadLag
	if openSince != clock.Never {
		s.ReadLag = max(s.ReadLag, g.step.now-openSince)
	}
	for _, n := range g.step.current.Tree.Neighbors() {
		if k := g.links.up(n.Link.ID); k != nil {
			s.Neighbors = append(s.Neighbors, k.neighbor(n.Parent, n.Foster))
		}
	}
	if at := slices.IndexFunc(s.Neighbors, func(n Neighbor) bool { return n.Parent }); at > 0 {
		s.Neighbors[0], s.Neighbors[at] = s.Neighbors[at], s.Neighbors[0]
	}
	d := g.step.services.Datagrams.Counts()
	channels, entries := g.step.services.Datagrams.Entries()
	s.Datagrams = DatagramStats{
		Sent: d.Sent, Delivered: d.Delivered, Heard: d.Heard, Forwarded: d.Forwarded,
		Channels: channels, Entries: entries,
		Dropped: map[string]uint64{
			"no subscriber": d.NoSubscriber, "duplicate": d.Duplicate, "queue full": d.QueueFull, "expired": d.Expired,
			"link closed": d.LinkClosed, "incomplete": d.Incomplete, "unread": g.subscriptions.dropped(),
		},
	}
	return s
}
