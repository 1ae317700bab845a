package datagram

import (
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// Subset send, after DSMCast (Striegel): the sender writes the delivery tree into
// the datagram, so forwarders keep no state for it. One that finds the next
// member gone floods the datagram instead, and it still reaches only its targets.

// Map is the tree as one member has seen it, with one node for each ID. Its parts may be
// of different ages, so a line of parents may break off or loop.
type Map struct {
	self    wire.Node
	nodes   map[wire.ID]wire.Node
	parents map[wire.Node]wire.Node
}

// NewMap arranges a census for routing from self.
func NewMap(self wire.Node, members []wire.Member) *Map {
	m := &Map{self: self, nodes: map[wire.ID]wire.Node{}, parents: map[wire.Node]wire.Node{}}
	for _, member := range members {
		m.add(member)
	}
	return m
}

func (m *Map) add(member wire.Member) {
	m.remove(member.Origin.ID)
	m.nodes[member.Origin.ID], m.parents[member.Origin.Node] = member.Origin.Node, member.Parent
}

func (m *Map) remove(id wire.ID) {
	delete(m.parents, m.nodes[id])
	delete(m.nodes, id)
}

// waysBack gives the next hop toward self of each target, and of the members on
// its way. One whose line breaks off or loops is taken for a neighbour of self.
func (m *Map) waysBack(targets []wire.ID) map[wire.Node]wire.Node {
	back := map[wire.Node]wire.Node{m.self: m.self}
	for node := m.self; m.parents[node] != 0 && back[m.parents[node]] == 0; node = m.parents[node] {
		back[m.parents[node]] = node
	}
	var line []wire.Node
	for _, id := range targets {
		node := m.nodes[id]
		for line = line[:0]; node != 0 && back[node] == 0; node = m.parents[node] {
			back[node], line = m.self, append(line, node)
		}
		if node != 0 && !slices.Contains(line, node) {
			for _, below := range line {
				back[below] = m.parents[below]
			}
		}
	}
	return back
}

// Route returns the route to those of the targets that the map has, of which
// there must be fewer than wire.MaxRoute, and lists the others.
func (m *Map) Route(targets []wire.ID) (route []wire.Waypoint, unknown []wire.ID) {
	tags, below := map[wire.Node]uint64{}, map[wire.Node][]wire.Node{}
	onRoute, back := map[wire.Node]bool{m.self: true}, m.waysBack(targets)
	for _, id := range targets {
		node := m.nodes[id]
		if node == 0 {
			unknown = append(unknown, id)
		} else if node != m.self {
			tags[node] = id.Tag()
		}
		for ; node != 0 && !onRoute[node]; node = back[node] {
			onRoute[node], below[back[node]] = true, append(below[back[node]], node)
		}
	}
	var visit func(wire.Node)
	visit = func(node wire.Node) {
		at := len(route)
		route = append(route, wire.Waypoint{Node: node, Target: tags[node]})
		for _, next := range below[node] {
			visit(next)
		}
		route[at].Span = len(route) - at
	}
	visit(m.self)
	if len(route) > wire.MaxRoute {
		route = m.flood(targets)
	}
	return route, unknown
}

// flood makes a route whose first hop fails, since it names no node.
func (m *Map) flood(targets []wire.ID) []wire.Waypoint {
	route := []wire.Waypoint{{Node: m.self}}
	for _, id := range targets {
		if m.nodes[id] != m.self {
			route = append(route, wire.Waypoint{Span: 1, Target: id.Tag()})
		}
	}
	route[0].Span = len(route)
	return route
}

func isTarget(route []wire.Waypoint, id wire.ID) bool {
	tag := id.Tag()
	return slices.ContainsFunc(route, func(w wire.Waypoint) bool { return w.Target == tag })
}

// usualLinks is how many next hops need no allocation. It is a guess.
const usualLinks = 16

// appendNextHops adds the links on which a route leaves self. It reports false if
// the tree is no longer as the route has it, or one of them is suspect.
func appendNextHops(next []*service.Link, route []wire.Waypoint, self wire.Node, neighbors []service.Neighbor) (_ []*service.Link, ok bool) {
	at := slices.IndexFunc(route, func(w wire.Waypoint) bool { return w.Node == self })
	if at < 0 {
		return nil, false
	}
	for i := at + 1; i < at+route[at].Span; i += route[i].Span {
		hop := slices.IndexFunc(neighbors, func(n service.Neighbor) bool { return n.Contact.Node == route[i].Node && !n.Link.Suspect })
		if hop < 0 {
			return nil, false
		}
		next = append(next, neighbors[hop].Link)
	}
	return next, true
}
