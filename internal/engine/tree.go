package engine

import (
	"net/netip"

	"github.com/yoidnet/overlay/internal/engine/tree"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/refinement"
	"github.com/yoidnet/overlay/internal/wire"
)

func newTree(p *parts, cfg Config) *tree.Tree {
	return tree.New(&p.step, tree.Config{
		MaxNeighbors: cfg.MaxNeighbors, Class: cfg.Class, KeepFirstParent: cfg.Policy != nil && cfg.Policy.Traits().KeepsFirstParent,
	}, treeServices{p})
}

// treeServices answers the tree's questions about the services, which are made after it.
type treeServices struct{ parts *parts }

func (t treeServices) Begun() bool { return t.parts.services.Messages.Begun() }

func (t treeServices) CaughtUp(s *service.Step, k *service.Link) bool {
	return t.parts.services.caughtUp(s, k)
}

func (t treeServices) Place(s *service.Step) *wire.Place { return t.parts.services.refinement.Place(s) }

// packet gives the tree a frame that came outside any link, unless that is a probe which
// may go unanswered and there is no room for the answer.
func (p *parts) packet(from netip.AddrPort, f wire.Frame) {
	s := &p.step
	if probe, ok := f.(*wire.Probe); ok && probe.Optional {
		s.Tell(refinement.Glanced{})
		if p.services.refinement.Strained(s) {
			return
		}
	}
	p.tree.Packet(s, from, f)
}
