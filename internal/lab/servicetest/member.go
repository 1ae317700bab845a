// Package servicetest stands in for the engine, so that a test can run one service alone.
package servicetest

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// Member is a step with the links that a test has given it. Link n leads to node n.
// The test carries out the effects.
type Member struct {
	*service.Step
	Stats service.Stats // of every link
	Path  []wire.Hop    // from the root

	part  service.Service
	links []*service.Link
}

// NewMember returns a member that has joined, and has neither links nor a service yet.
func NewMember() *Member {
	m := &Member{Step: &service.Step{Now: time.Hour, Stage: service.Present, Rand: rand.New(rand.NewPCG(1, 2))}}
	m.Links, m.Tree = table{m: m}, place{m: m}
	return m
}

// Run names the service that is told of the links and the time.
func (m *Member) Run(part service.Service) { m.part = part }

// Link returns the link to a node, and makes an Unclaimed one if there is none.
func (m *Member) Link(id wire.Link) *service.Link {
	if m.Links.Find(id) == nil {
		m.links = append(m.links, &service.Link{ID: id})
	}
	return m.Links.Find(id)
}

// Place gives a link a role in the tree.
func (m *Member) Place(id wire.Link, role service.Role) {
	m.Link(id).Role = role
	m.part.LinkChanged(m.Step, m.Link(id), service.Placed)
}

// Loop says that two links lead to the same members.
func (m *Member) Loop(a, b wire.Link) {
	m.Link(a).Loops, m.Link(b).Loops = []wire.Link{b}, []wire.Link{a}
	m.Place(a, m.Link(a).Role)
	m.Place(b, m.Link(b).Role)
}

// End ends a link. As in the engine, the service still finds it among the tree's neighbours.
func (m *Member) End(id wire.Link, c service.Change) {
	k := m.Link(id)
	m.links = slices.DeleteFunc(m.links, func(other *service.Link) bool { return other == k })
	m.Tree = place{m: m, ending: k}
	m.part.LinkChanged(m.Step, k, c)
	m.Tree = place{m: m}
}

// Advance moves the time on, with a tick at the end if the service has asked for one.
func (m *Member) Advance(d time.Duration) {
	m.Now += d
	if m.part.Deadline() <= m.Now {
		m.part.Tick(m.Step)
	}
}

// table and place answer what services ask of a member that stands still. Any other
// question fails the test, through the nil interface.
type (
	table struct {
		service.Links
		m *Member
	}
	place struct {
		service.Tree
		m      *Member
		ending *service.Link
	}
)

func (t table) All() []*service.Link              { return t.m.links }
func (t table) Stats(*service.Link) service.Stats { return t.m.Stats }

func (t table) Find(id wire.Link) *service.Link {
	if at := slices.IndexFunc(t.m.links, func(k *service.Link) bool { return k.ID == id }); at >= 0 {
		return t.m.links[at]
	}
	return nil
}

func (p place) Rootpath() []wire.Hop { return p.m.Path }

func (p place) Parent() (service.Neighbor, bool) {
	for _, n := range p.Neighbors() {
		if n.Parent {
			return n, true
		}
	}
	return service.Neighbor{}, false
}

func (p place) Neighbors() (neighbors []service.Neighbor) {
	for _, k := range append(slices.Clip(p.m.links), p.ending) {
		if k != nil && k.InTree() {
			neighbors = append(neighbors, service.Neighbor{Link: k, Contact: wire.Contact{Node: wire.Node(k.ID)}, Parent: k.Role == service.Up})
		}
	}
	return neighbors
}
