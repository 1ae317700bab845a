package census

import (
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// moverMemory is the time that a census may take from one parent to the other. It is a guess.
const moverMemory = 2 * time.Second

// movers remembers the children that have just gone to another parent, or left. They
// fit in one frame.
type movers struct {
	detached service.PerLink[wire.Node] // its link still stands, so a census reaches it
	gone     []mover
}

type mover struct {
	node  wire.Node
	until clock.Time
}

// detach notes that a neighbour is going of its own accord. Only a child counts.
func (m *movers) detach(tree service.Tree, k *service.Link) {
	for _, n := range tree.Neighbors() {
		if n.Link == k && !n.Parent {
			*m.detached.Get(k) = n.Contact.Node
		}
	}
}

// end is told that a link has ended. It returns the child that had detached, or zero.
func (m *movers) end(now clock.Time, k *service.Link) wire.Node {
	m.gone = slices.DeleteFunc(m.gone, func(g mover) bool { return g.until <= now })
	node := m.detached.Remove(k)
	if node == nil {
		return 0
	}
	if len(m.gone) < wire.MaxMembers {
		m.gone = append(m.gone, mover{*node, now + moverMemory})
	}
	return *node
}

// recent lists those that a census which comes now may have passed elsewhere too early.
func (m *movers) recent(now clock.Time) (nodes []wire.Node) {
	for _, g := range m.gone {
		if now < g.until {
			nodes = append(nodes, g.node)
		}
	}
	return nodes
}

func (m *movers) check(links service.Links) error {
	for _, e := range m.detached {
		if links.Find(e.Link.ID) == nil {
			return fmt.Errorf("the census has missed the end of link %d", e.Link.ID)
		}
	}
	return nil
}
