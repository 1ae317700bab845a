package datagram

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Inquiry is one call's search for its targets.
type Inquiry struct {
	directory *directory
	targets   []wire.ID
	sought    []wire.ID // those that were neither present nor known to be absent at the call
	decider   Serial    // the first census that began after the call
}

// Answered reports whether each target has been found, or is absent.
func (q *Inquiry) Answered() bool {
	d := q.directory
	return d.censuses.ended >= q.decider || !slices.ContainsFunc(q.sought, func(id wire.ID) bool { return d.sought[id] != 0 })
}

// Route leads to the targets. While some are still sought, it is a flood.
func (q *Inquiry) Route() []wire.Waypoint {
	if !q.Answered() {
		return q.directory.tree.flood(q.targets)
	}
	route, _ := q.directory.tree.Route(q.targets)
	return route
}

// Absent lists the targets of an answered inquiry that are not in the group.
func (q *Inquiry) Absent() []wire.ID {
	return slices.DeleteFunc(slices.Clone(q.targets), func(id wire.ID) bool { return q.directory.tree.nodes[id] != 0 })
}
