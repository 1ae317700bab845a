// Package service says what rides on a member's tree, and how. Each folder below is
// one [Service]. A new one needs its folder, its frames in package wire, and a line
// in the engine's list.
//
// A service is pure. The engine gives it an event and a [Step], which holds the time
// and can be asked about the links and the tree. The service puts its effects into the
// step, and the engine carries them out after it has returned. So nothing changes under
// its feet. It may ask services below it, but moves them only by [News].
package service

import (
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Service is one member's part in something that the group does over its links.
type Service interface {
	// Capabilities are told to each neighbour, and show in its [Link.Can].
	Capabilities() wire.Capabilities

	// LinkChanged is told of every link, a service's own or not.
	LinkChanged(s *Step, k *Link, c Change)
	// Frame is given every frame of either stream, and ignores those of others. A
	// frame may come before its link has a role. One that breaks a rule closes the link.
	Frame(s *Step, k *Link, f wire.Frame)
	// Hear is given all news, the service's own included.
	Hear(s *Step, n News)
	// Settle ends each step that may have changed the tree or a link, which is any but
	// one that only passes data. It may be called again, until it has no more effects.
	Settle(s *Step)
	// Tick must leave no timer due.
	Tick(s *Step)

	// Next returns the next frame for a link's data stream, or nil. It is called after
	// a [Step.Wake], once the services before this one have nothing.
	Next(s *Step, k *Link) wire.Frame

	// The rest only ask.

	// Deadline is when Tick is next due.
	Deadline() clock.Time
	// CaughtUp reports whether a link to a new parent can do without the old one.
	CaughtUp(s *Step, k *Link) bool
	// Drained reports whether a member that is leaving may let go of its children.
	Drained(s *Step) bool
	// Check names an invariant that does not hold. The simulator asks after each step.
	Check(s *Step) error
}

// Idle is a Service that does nothing. One that embeds it leaves out what it has no use for.
type Idle struct{}

func (Idle) Capabilities() wire.Capabilities  { return 0 }
func (Idle) LinkChanged(*Step, *Link, Change) {}
func (Idle) Frame(*Step, *Link, wire.Frame)   {}
func (Idle) Hear(*Step, News)                 {}
func (Idle) Settle(*Step)                     {}
func (Idle) Tick(*Step)                       {}
func (Idle) Next(*Step, *Link) wire.Frame     { return nil }
func (Idle) Deadline() clock.Time             { return clock.Never }
func (Idle) CaughtUp(*Step, *Link) bool       { return true }
func (Idle) Drained(*Step) bool               { return true }
func (Idle) Check(*Step) error                { return nil }

// Job is a computation that is too long for a step. It holds its input and its
// result, and touches nothing else, so it may run beside the engine's steps.
type Job interface {
	// Run asks stopped often, and returns once that is true. A job that was
	// stopped has no result, and is not handed back.
	Run(stopped func() bool)
}
