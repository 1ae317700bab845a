package tree

import (
	"cmp"
	"slices"

	"github.com/yoidnet/overlay/hmtp"
	"github.com/yoidnet/overlay/internal/engine/nat"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// view implements [service.Tree]. It is the member's status in the services' types,
// renewed after each event, so that asking allocates nothing.
type view struct {
	net       *network
	status    hmtp.Status
	neighbors []service.Neighbor
	rootpath  []wire.Hop
}

func (v *view) renew(m *hmtp.Member) {
	before := v.status.Path
	v.status = m.Status()
	// A path is replaced and never changed, so the same memory is the same path.
	if path := v.status.Path; len(path) != len(before) || len(path) > 0 && &path[0] != &before[0] {
		v.rootpath = each(path, hopOut)
	}
	v.neighbors = v.neighbors[:0]
	for n := range m.Neighbors() {
		if n.Role != 0 {
			v.neighbors = append(v.neighbors, service.Neighbor{
				Link: v.net.link(n.Link), Contact: contact(n.Peer), Parent: n.Parent, Foster: n.Role == hmtp.Foster,
			})
		}
	}
	slices.SortFunc(v.neighbors, func(a, b service.Neighbor) int { return cmp.Compare(a.Link.ID, b.Link.ID) })
}

func (v *view) IsRoot() bool                   { return v.status.Root }
func (v *view) Neighbors() []service.Neighbor  { return v.neighbors }
func (v *view) Rootpath() []wire.Hop           { return v.rootpath }
func (v *view) Spare() int                     { return v.status.Spare }
func (v *view) Withheld() int                  { return v.status.Withheld }
func (v *view) Busy() bool                     { return v.status.Busy }
func (v *view) Trying() *service.Link          { return v.net.link(v.status.Trying) }
func (v *view) StrangerAt() clock.Time         { return v.status.StrangerAt }
func (v *view) MayInherit(c wire.Contact) bool { return c.Reach <= v.net.step.Self.Reach }

// Known is asked rarely, and so is translated only then.
func (v *view) Known() []wire.Contact { return each(v.status.Known, contact) }

func (v *view) Parent() (service.Neighbor, bool) {
	for _, n := range v.neighbors {
		if n.Parent {
			return n, true
		}
	}
	return service.Neighbor{}, false
}

func (v *view) Reaches(c wire.Contact) bool {
	parent, ok := v.Parent()
	return nat.Reaches(v.net.step.Self, c) || ok && parent.Contact.Node == c.Node
}
