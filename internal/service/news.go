package service

import (
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// News is something that one part of a member tells the others, or asks of them.
// A service may have kinds of its own, by embedding IsNews.
type News interface{ news() }

// IsNews makes a type News.
type IsNews struct{}

func (IsNews) news() {}

// What the engine tells.
type (
	// Happened is an event that some part has reported.
	Happened struct {
		IsNews
		event.Event
	}
	// Sent is heard by pointer, which holds only during the call.
	Sent struct {
		IsNews
		Bytes int
		Batch uint64 // its index, or zero for a datagram
		Full  bool   // push-back now stops the member from sending more
	}
	// Registered is the rendezvous's answer to a Register, or nil if there was none.
	Registered struct {
		IsNews
		Request *wire.Register
		Roster  *wire.Roster
	}
	// Computed hands back the job of a Compute.
	Computed struct {
		IsNews
		Job Job
	}
	// Leaving says that the stage has become Draining.
	Leaving struct{ IsNews }
)

// What the engine is asked for.
type (
	// Dial is made by [Step.Dial].
	Dial struct {
		IsNews
		Link  *Link
		Addrs []netip.AddrPort
	}
	// Assign gives a link a role. An Unclaimed one is closed after a while.
	Assign struct {
		IsNews
		Link *Link
		Role Role
	}
	// Loop says that two links of the tree lead to the same members.
	Loop struct {
		IsNews
		A, B *Link
	}
	// Packet sends one frame outside any link, unreliably.
	Packet struct {
		IsNews
		To    netip.AddrPort
		Frame wire.Frame
	}
	// Register calls the rendezvous, which yields Registered within a few seconds.
	Register struct {
		IsNews
		Request *wire.Register
	}
	// Compute runs a job while the engine goes on.
	Compute struct {
		IsNews
		Job Job
	}
	// Distrust says that this member may itself delay answers by so much, and
	// should be slower to suspect its neighbours.
	Distrust struct {
		IsNews
		Late time.Duration
	}
	// Watched says whether somebody in the group wants a crash noticed quickly,
	// even on an idle link.
	Watched struct {
		IsNews
		On bool
	}
)

// What presence tells a member that watches.
type (
	// Met names the latest stay of a peer that is present.
	Met struct {
		IsNews
		Origin wire.Origin
	}
	// Parted names a peer that has no stay left.
	Parted struct {
		IsNews
		ID wire.ID
	}
)
