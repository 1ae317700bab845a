package engine

import (
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/internal/wire/signing"
	"github.com/yoidnet/overlay/refine"
)

// Host carries out an engine's effects. Its methods must not block and must
// not call back into the engine; results come later, as events.
type Host interface {
	// Dial starts a link. The host answers with LinkUp or LinkDown.
	Dial(link wire.Link, addrs []netip.AddrPort)
	// Send queues a frame on the link's control stream, which is ordered,
	// reliable, and goes ahead of the data stream.
	Send(link wire.Link, f wire.Frame)
	// DataReady says that NextData has something for the link's data stream.
	// It stands until NextData has returned nil.
	DataReady(link wire.Link)
	// DatagramsReady says the same of NextDatagram.
	DatagramsReady(link wire.Link)
	// Deliver hands over a datagram of a subscribed channel, for the time of the call.
	Deliver(d *wire.Datagram)
	// PresenceChanged tells a member that watches that Lookup has a new answer.
	PresenceChanged(id wire.ID)
	// Close ends a link or a dial at once, dropping what is unsent. The other
	// end, if it hears of it, gets LinkDown with the same graceful value.
	Close(link wire.Link, graceful bool)
	// SendPacket sends one frame outside any link, unreliably.
	SendPacket(to netip.AddrPort, f wire.Frame)
	// Register calls the rendezvous. The host answers each call with
	// Registered, within a few seconds.
	Register(req *wire.Register)
	// Compute runs a job while the engine goes on, and answers with Computed.
	Compute(j service.Job)
	// Stats reads the transport's counters for a link that is up.
	Stats(link wire.Link) service.Stats
	// Notify reports an event.
	Notify(e event.Event)
}

// Config describes one member. The fields up to StallTimeout are required, but for Name.
type Config struct {
	ID           wire.ID
	Self         wire.Contact
	Name         string
	Seed         uint64 // of all the member's random choices
	MaxNeighbors int
	RetainBytes  int
	RetainFor    time.Duration
	StallTimeout time.Duration
	Policy       refine.Policy
	// Audience, Class and Plan are as in refinement.Config, and optional too.
	Class    wire.Class
	Audience uint32
	Plan     bool
	// Passive, History and Outside are those of flood.Config.
	Passive, History, Outside bool
	Keys                      *signing.Keys // nil unless the group is signed
	// MergeAbove and LeakBudget are those of datagram.Config.
	MergeAbove int
	LeakBudget float64
	// Release is given each payload that the engine has finished with.
	Release func([]byte)
}

// Status is a snapshot of a member, for checkers and status pages.
type Status struct {
	Joined bool
	Root   bool
	// Parent is zero at a root and while an orphan looks for a place.
	Parent wire.Node
	Foster bool // the link to Parent is a foster link
	// Rootpath runs from the root to this member.
	Rootpath          []wire.Node
	Children, Fosters []wire.Node
	Links             int // of any role, dials included
	LogBytes          int // see the limits in docs/guarantees.md
	Senders           int // high-water marks held
}
