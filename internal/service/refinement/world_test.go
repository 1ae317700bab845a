package refinement

import (
	"math/rand/v2"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

const (
	ms = time.Millisecond
	// The members of a world. Children count up from firstChild.
	rootNode, parentNode, selfNode, otherNode, firstChild = 1, 2, 3, 4, 10
)

// world is all that a part can ask, as a test has set it.
type world struct {
	*service.Step
	tree  fakeTree
	links fakeLinks
	ns    neighbors
}

type fakeTree struct {
	service.Tree
	neighbors       []service.Neighbor
	path            []wire.Hop
	known           []wire.Contact
	spare, withheld int
	busy            bool
	trying          *service.Link
}

func (t *fakeTree) IsRoot() bool                   { return len(t.path) == 1 }
func (t *fakeTree) Neighbors() []service.Neighbor  { return t.neighbors }
func (t *fakeTree) Rootpath() []wire.Hop           { return t.path }
func (t *fakeTree) Known() []wire.Contact          { return t.known }
func (t *fakeTree) Spare() int                     { return t.spare }
func (t *fakeTree) Withheld() int                  { return t.withheld }
func (t *fakeTree) Busy() bool                     { return t.busy }
func (t *fakeTree) MayInherit(c wire.Contact) bool { return c.Reach == wire.Open }
func (t *fakeTree) Trying() *service.Link          { return t.trying }

func (t *fakeTree) Parent() (service.Neighbor, bool) {
	if len(t.path) < 2 {
		return service.Neighbor{}, false
	}
	return t.neighbors[0], true
}

// fakeLinks are all alike.
type fakeLinks struct {
	service.Links
	stats          service.Stats
	delay, backlog time.Duration
}

func (l *fakeLinks) Stats(*service.Link) service.Stats                  { return l.stats }
func (l *fakeLinks) Delay(*service.Link) time.Duration                  { return l.delay }
func (l *fakeLinks) Backlog(*service.Step, *service.Link) time.Duration { return l.backlog }
func (l *fakeLinks) Expiring(*service.Step, *service.Link) bool         { return false }

// newWorld is that of a member with the given ancestors, from the root down.
func newWorld(children int, ancestors ...wire.Node) *world {
	w := new(world)
	w.Step = &service.Step{Now: time.Hour, Self: wire.Contact{Node: selfNode}, Rand: rand.New(rand.NewPCG(1, 1)), Tree: &w.tree, Links: &w.links}
	for _, n := range append(ancestors, selfNode) {
		w.tree.path = append(w.tree.path, wire.Hop{Contact: wire.Contact{Node: n}})
	}
	if len(ancestors) > 0 {
		parent := wire.Contact{Node: ancestors[len(ancestors)-1]}
		w.tree.neighbors = []service.Neighbor{{Link: w.NewLink(service.Up), Contact: parent, Parent: true}}
	}
	for i := range wire.Node(children) {
		w.tree.neighbors = append(w.tree.neighbors, service.Neighbor{Link: w.NewLink(service.Down), Contact: wire.Contact{Node: firstChild + i}})
	}
	w.ns.follow(w.Step, &w.links)
	return w
}

// take removes the frames or news of one type from the step's effects.
func take[T any](w *world) (found []T) {
	var rest []service.Effect
	for _, e := range w.Effects {
		if f, ok := e.Frame.(T); ok {
			found = append(found, f)
		} else if n, ok := e.News.(T); ok {
			found = append(found, n)
		} else {
			rest = append(rest, e)
		}
	}
	w.Effects = rest
	return found
}

// did reports whether the step has effects of a type, and removes them.
func did[T any](w *world) bool { return len(take[T](w)) > 0 }
