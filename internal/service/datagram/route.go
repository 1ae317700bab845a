package datagram

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Subset send, after DSMCast (Striegel): the sender writes the delivery tree into
// the datagram, so forwarders keep no state for it. One that finds the next
// member gone floods the datagram instead, and it still reaches only its targets.

// Map is the tree as one member has seen it.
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
	if visit(m.self); len(route) > wire.MaxRoute {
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

func (r *Router) followRoute(from *link, d *wire.Datagram) {
	tag := r.cfg.Self.ID.Tag()
	target := slices.ContainsFunc(d.Route, func(w wire.Waypoint) bool { return w.Target == tag })
	if target && (!d.Astray || r.seen.first(r.clock, d, false)) {
		r.deliver(d)
	}
	if !d.Astray {
		if next, ok := r.nextHops(d.Route); ok {
			for _, k := range next {
				r.enqueue(k, d)
			}
			return
		}
		// The missing member may hang anywhere by now, back the way that this came too.
		from, d.Astray = nil, true
		if !r.seen.first(r.clock, d, true) {
			return
		}
	}
	for _, k := range r.links {
		if beyond(from, k) {
			r.enqueue(k, d)
		}
	}
}

// nextHops reports false if the tree is no longer as the route has it.
func (r *Router) nextHops(route []wire.Waypoint) (next []*link, ok bool) {
	at := slices.IndexFunc(route, func(w wire.Waypoint) bool { return w.Node == r.cfg.Self.Node })
	if at < 0 {
		return nil, false
	}
	for i := at + 1; i < at+route[at].Span; i += route[i].Span {
		k := r.find(r.host.LinkTo(route[i].Node))
		if k == nil || !k.open {
			return nil, false
		}
		next = append(next, k)
	}
	return next, true
}
