package nat

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All are guesses.
const (
	announceDelay    = 250 * time.Millisecond
	announceInterval = 10 * time.Second
	// The interval doubles, up to maxDoublings times, while the rendezvous lists enoughOpen
	// other dialable members.
	enoughOpen   = 4
	maxDoublings = 6
)

// Announcer keeps the rendezvous right about a member that is no root, where others
// depend on that: its addresses are new, or it is hidden. The zero value is ready.
type Announcer struct {
	timer     clock.Timer
	doublings int
}

// hidden reports whether a member is dialable, but below one that is not: those who need
// it most could not find it by walking.
func hidden(s *service.Step) bool {
	parent, ok := s.Tree.Parent()
	return ok && s.Self.Reach == wire.Open && parent.Contact.Reach != wire.Open
}

// Attached follows each change of parent. A lost one may mean that the NAT has a new address.
func (a *Announcer) Attached(s *service.Step, parentWasLost bool) {
	if hidden(s) || parentWasLost && s.Self.Reach != wire.Open {
		a.setAbout(s, announceDelay)
	}
}

// Moved follows a change of this member's addresses.
func (a *Announcer) Moved(s *service.Step) { a.timer.Set(s.Now, 0) }

// Listed is told of every roster.
func (a *Announcer) Listed(r *wire.Roster) {
	open := slices.DeleteFunc(slices.Concat(r.Roots, r.Members), func(c wire.Contact) bool { return c.Reach != wire.Open })
	if len(open) >= enoughOpen {
		a.doublings = min(a.doublings+1, maxDoublings)
	} else {
		a.doublings = 0
	}
}

// Tick calls the rendezvous, unless the member does that as a root, or has said that it goes.
func (a *Announcer) Tick(s *service.Step) {
	if !a.timer.Due(s.Now) {
		return
	}
	a.timer.Stop()
	if s.Tree.IsRoot() || s.Stage >= service.HandingOver {
		return
	}
	s.Tell(service.Register{Request: &wire.Register{Op: wire.Resign, Self: s.Self}})
	if hidden(s) {
		a.setAbout(s, announceInterval<<a.doublings)
	}
}

// Deadline is when Tick is next due.
func (a *Announcer) Deadline() clock.Time { return a.timer.Deadline() }

// setAbout spreads the calls of many members from d/2 to 3d/2.
func (a *Announcer) setAbout(s *service.Step, d time.Duration) {
	a.timer.Set(s.Now, d/2+time.Duration(s.Rand.Int64N(int64(d))))
}
