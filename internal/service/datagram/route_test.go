package datagram

import (
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
)

func member(n, parent wire.Link) wire.Member {
	return wire.Member{Origin: origin(n), Parent: wire.Node(parent)}
}

func ids(nodes ...wire.Link) (ids []wire.ID) {
	for _, n := range nodes {
		ids = append(ids, origin(n).ID)
	}
	return ids
}

func TestARoutedDatagramReachesEachTargetOnce(t *testing.T) {
	// The sender, 1, takes 4 and 5 for children of 2, and 6 for one of 3.
	route, _ := NewMap(1, []wire.Member{member(1, 0), member(2, 1), member(3, 1), member(4, 2), member(5, 2), member(6, 3)}).Route(ids(3, 4, 6))
	for _, c := range []struct {
		name    string
		parents []wire.Link // of 2 to 6
		suspect bool        // 2 suspects 4
		astray  bool
	}{
		{"the tree is as the route has it", []wire.Link{1, 1, 2, 2, 3}, false, false},
		{"a target has moved back past the sender", []wire.Link{1, 1, 3, 2, 3}, false, true},
		{"two hops fail", []wire.Link{1, 1, 3, 2, 2}, false, true},
		{"a hop is suspect", []wire.Link{1, 1, 2, 2, 3}, true, true},
	} {
		tr := newTree(t, Config{}, c.parents...)
		for _, n := range tr.nodes[1:] {
			n.subscribe("c", true)
		}
		if c.suspect {
			tr.nodes[2].Link(4).Suspect = true
		}
		tr.nodes[1].send(wire.Datagram{Channel: "c", Route: route})
		tr.settle()
		for i, want := range []int{0, 0, 1, 1, 0, 1} {
			if got := len(tr.nodes[i+1].take()); got != want {
				t.Errorf("%s: node %d got %d copies, want %d", c.name, i+1, got, want)
			}
		}
		if heard := tr.nodes[5].Counts().Heard; (heard > 0) != c.astray {
			t.Errorf("%s: a bystander heard %d copies", c.name, heard)
		}
	}
}

func TestABrokenMapStillGivesARoute(t *testing.T) {
	m := NewMap(1, []wire.Member{member(1, 0), member(2, 3), member(3, 2), member(4, 9)})
	route, unknown := m.Route(ids(2, 4, 5))
	if !isTarget(route, origin(2).ID) || !isTarget(route, origin(4).ID) || len(unknown) != 1 {
		t.Errorf("route %+v, and %d unknown", route, len(unknown))
	}
}

func TestARouteThatIsTooLongBecomesAFlood(t *testing.T) {
	const last = wire.MaxRoute + 1
	m := NewMap(1, nil)
	for n := range wire.Link(last) {
		m.add(member(n+1, n))
	}
	if route, _ := m.Route(ids(last)); len(route) != 2 || !isTarget(route, origin(last).ID) {
		t.Errorf("a route of %d waypoints", len(route))
	}
}

func TestADatagramGoesAstrayOnce(t *testing.T) {
	n := newTree(t, Config{}, 1).nodes[2]
	d := wire.Datagram{Origin: origin(1), Seq: 1, Route: []wire.Waypoint{{Node: 2, Span: 2}, {Node: 9, Span: 1}}}
	n.packet(1, wire.AppendDatagram(nil, &d, nil))
	d.Seq, d.Astray = 2, true
	n.packet(1, wire.AppendDatagram(nil, &d, nil))
	d.Astray = false // overtaken by its own flood
	n.packet(1, wire.AppendDatagram(nil, &d, nil))
	packets(n, 1)
	if sent := n.Counts().Forwarded; sent != 1 {
		t.Errorf("%d went back, want just the first", sent)
	}
}
