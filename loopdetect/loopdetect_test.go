package loopdetect_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yoidnet/overlay/loopdetect"
)

// forest moves rootpaths from parents to children, in order on each link.
type forest struct {
	members  []*member
	breakers []*member
}

type member struct {
	*loopdetect.Detector
	id     uint64
	parent *member
	inbox  [][]loopdetect.Hop
}

func (m *member) stamp() uint64 { return m.Path()[len(m.Path())-1].Stamp }

// take does with a rootpath what a caller must.
func (m *member) take(path []loopdetect.Hop, newParent bool) (breaks bool) {
	switch {
	case newParent && !m.MaySwitch(path), !newParent && m.MustBreak(path):
		return true
	case newParent:
		m.Switch(path)
	default:
		m.Update(path)
	}
	return false
}

// add makes a member below parent, or a root for nil.
func (f *forest) add(id uint64, parent *member) *member {
	m := &member{Detector: loopdetect.New(id), id: id, parent: parent}
	if parent == nil {
		m.Restart()
	} else {
		m.Switch(parent.Path())
	}
	f.members = append(f.members, m)
	return m
}

// switchAtOnce moves the first of each pair below the second. Each is accepted
// before any has heard of another's move.
func (f *forest) switchAtOnce(t *testing.T, moves ...[2]*member) {
	t.Helper()
	paths := make([][]loopdetect.Hop, len(moves))
	for i, move := range moves {
		if !move[1].Accepts(move[0].id) {
			t.Fatalf("%v refuses %v, which is not on its rootpath", move[1].id, move[0].id)
		}
		move[0].parent, paths[i] = move[1], move[1].Path()
	}
	for i, move := range moves {
		f.receive(move[0], paths[i], true)
	}
}

func (f *forest) receive(m *member, path []loopdetect.Hop, newParent bool) {
	if breaks := m.take(path, newParent); breaks {
		f.breakers = append(f.breakers, m)
		m.parent, m.inbox = nil, nil
		return
	}
	for _, child := range f.members {
		if child.parent == m {
			child.inbox = append(child.inbox, m.Path())
		}
	}
}

func (f *forest) deliver(m *member) {
	path := m.inbox[0]
	m.inbox = m.inbox[1:]
	f.receive(m, path, false)
}

func (f *forest) waiting() []*member {
	return slices.DeleteFunc(slices.Clone(f.members), func(m *member) bool { return len(m.inbox) == 0 })
}

// hop moves every rootpath one link on, and reports whether there was any.
func (f *forest) hop() bool {
	waiting := f.waiting()
	for _, m := range waiting {
		f.deliver(m)
	}
	return len(waiting) > 0
}

// wantTree checks that each rootpath is the member's true line of descent.
func (f *forest) wantTree(t *testing.T, root *member) {
	t.Helper()
	for _, m := range f.members {
		at := m
		for i, hop := range slices.Backward(m.Path()) {
			if at == nil || hop.ID != at.id || i == 0 && at != root {
				t.Fatalf("%v has the false rootpath %v", m.id, m.Path())
			}
			at = at.parent
		}
		if !m.Accepts(0) {
			t.Errorf("%v still refuses joins", m.id)
		}
	}
}

// The moves, the loop and its outcome are those that the Yoid paper's text gives
// for figures 5.5 and 5.6. The starting tree is the smallest that fits them.
func TestThePapersThreeSwitches(t *testing.T) {
	var tree forest
	r := tree.add('R', nil)
	f := tree.add('F', tree.add('A', r))
	g, h := tree.add('G', r), tree.add('H', r)
	e, b := tree.add('E', g), tree.add('B', h)

	tree.switchAtOnce(t, [2]*member{f, e}, [2]*member{h, f}, [2]*member{g, b})
	if f.stamp() != g.stamp() || g.stamp() != h.stamp() || h.stamp() <= max(e.stamp(), b.stamp()) {
		t.Fatalf("F, G and H have the stamps %d, %d and %d; want one, above those of E and B", f.stamp(), g.stamp(), h.stamp())
	}
	for range len("EFHBG") {
		tree.hop()
	}
	if !slices.Equal(tree.breakers, []*member{h}) {
		t.Fatalf("after one turn of the loop %d members have broken it, want H alone", len(tree.breakers))
	}
	for tree.hop() {
	}
	if len(tree.breakers) != 1 {
		t.Fatalf("%d members broke the loop", len(tree.breakers))
	}
	for _, m := range []*member{f, g} {
		if !m.Looped() || m.Accepts('Z') {
			t.Errorf("%c has seen the loop, and takes joins before a clean rootpath", rune(m.id))
		}
	}

	tree.switchAtOnce(t, [2]*member{h, r})
	for tree.hop() {
	}
	tree.wantTree(t, r)
}

// Subtrees of a random tree move below each other in a ring, and rootpaths
// travel in a random order.
func TestOneMoverBreaksARandomLoop(t *testing.T) {
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		ids := random.Perm(200)
		var tree forest
		grow := func(among []*member, n int) []*member {
			for range n {
				among = append(among, tree.add(uint64(ids[len(tree.members)]+1), among[random.IntN(len(among))]))
			}
			return among
		}
		root := tree.add(1000, nil)
		trunk := grow([]*member{root}, random.IntN(8))
		subtrees := make([][]*member, 2+random.IntN(6))
		for i := range subtrees {
			top := grow(slices.Clip(trunk), 1)[len(trunk):]
			subtrees[i] = grow(top, random.IntN(8))
		}
		var moves [][2]*member
		for i, subtree := range subtrees {
			next := subtrees[(i+1)%len(subtrees)]
			moves = append(moves, [2]*member{subtree[0], next[random.IntN(len(next))]})
		}
		tree.switchAtOnce(t, moves...)
		winner := moves[0][0]
		for _, move := range moves {
			if m := move[0]; m.stamp() > winner.stamp() || m.stamp() == winner.stamp() && m.id > winner.id {
				winner = m
			}
		}

		drain := func() {
			for steps, waiting := 0, tree.waiting(); len(waiting) > 0; steps, waiting = steps+1, tree.waiting() {
				if tree.deliver(waiting[random.IntN(len(waiting))]); steps > 100_000 {
					t.Fatalf("seed %d: rootpaths circle for ever", seed)
				}
			}
		}
		if drain(); !slices.Equal(tree.breakers, []*member{winner}) {
			t.Fatalf("seed %d: %d members broke the loop, want only %v", seed, len(tree.breakers), winner.id)
		}
		tree.switchAtOnce(t, [2]*member{winner, root})
		drain()
		tree.wantTree(t, root)
	}
}

func TestRules(t *testing.T) {
	hop := func(n uint64, stamp uint64) loopdetect.Hop {
		return loopdetect.Hop{ID: n, Stamp: stamp}
	}
	for _, c := range []struct {
		name           string
		path           []loopdetect.Hop // for member 5, whose stamp is 4
		newParent      bool
		breaks, looped bool
		stamp          uint64
	}{
		{"a new parent raises the stamp", []loopdetect.Hop{hop(1, 9), hop(2, 7)}, true, false, false, 10},
		{"and never lowers it", []loopdetect.Hop{hop(1, 0)}, true, false, false, 4},
		{"later paths leave it", []loopdetect.Hop{hop(1, 9)}, false, false, false, 4},
		{"who has just switched breaks", []loopdetect.Hop{hop(5, 4), hop(6, 9)}, true, true, false, 4},
		{"the largest stamp breaks", []loopdetect.Hop{hop(5, 4), hop(6, 3)}, false, true, false, 4},
		{"stamps above the loop do not count", []loopdetect.Hop{hop(1, 9), hop(5, 4), hop(6, 3)}, false, true, false, 4},
		{"a larger stamp is waited for", []loopdetect.Hop{hop(5, 4), hop(2, 5)}, false, false, true, 4},
		{"a tie goes to the larger ID", []loopdetect.Hop{hop(5, 4), hop(6, 4)}, false, false, true, 4},
		{"which may be one's own", []loopdetect.Hop{hop(5, 4), hop(4, 4)}, false, true, false, 4},
	} {
		m := member{Detector: loopdetect.New(5)}
		m.Switch([]loopdetect.Hop{hop(1, 3)})
		if breaks := m.take(c.path, c.newParent); breaks != c.breaks || m.Looped() != c.looped || m.stamp() != c.stamp {
			t.Errorf("%s: breaks %t, looped %t, stamp %d", c.name, breaks, m.Looped(), m.stamp())
		}
		if m.Accepts(5) || m.Accepts(m.Path()[0].ID) || m.Accepts(99) == c.looped {
			t.Errorf("%s: the wrong members are accepted", c.name)
		}
	}
}
