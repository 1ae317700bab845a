package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// scriptedTree is a member below the root, with the neighbours that a test gives it.
type scriptedTree struct {
	service.Tree
	neighbors []service.Neighbor
	stranger  clock.Time
}

func (*scriptedTree) IsRoot() bool                    { return false }
func (*scriptedTree) Rootpath() []wire.Hop            { return nil }
func (*scriptedTree) Known() []wire.Contact           { return nil }
func (t *scriptedTree) Neighbors() []service.Neighbor { return t.neighbors }
func (t *scriptedTree) StrangerAt() clock.Time        { return t.stranger }

type promptLinks struct{ service.Links }

func (promptLinks) Timeout(*service.Link) time.Duration { return 0 }
func (promptLinks) Dead(*service.Link) bool             { return false }

func newStep() (*service.Step, *scriptedTree) {
	tree := new(scriptedTree)
	return &service.Step{Now: time.Second, Tree: tree, Links: promptLinks{}}, tree
}

// takeNews removes the step's effects, and returns the news of one kind among them.
func takeNews[N service.News](s *service.Step) (news []N) {
	for _, e := range s.Effects {
		if n, ok := e.News.(N); ok {
			news = append(news, n)
		}
	}
	s.Effects = nil
	return news
}
