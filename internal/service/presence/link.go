package presence

import (
	"maps"
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// MaxMembers bounds what one link may list.
const MaxMembers = 1 << 17

// heard is the sum of a link's frames.
type heard struct {
	watched bool
	members map[wire.Node]wire.Member // nil when empty, so that a watch leaves no memory behind
}

// take returns the nodes that a frame names.
func (h *heard) take(f *wire.Presence) (named []wire.Node) {
	if h.members == nil && len(f.Add) > 0 {
		h.members = map[wire.Node]wire.Member{}
	}
	for _, m := range f.Add {
		h.members[m.Origin.Node] = wire.Member{Origin: m.Origin, Name: m.Name}
		named = append(named, m.Origin.Node)
	}
	for _, node := range f.Remove {
		delete(h.members, node)
	}
	if len(h.members) == 0 {
		h.members = nil
	}
	return append(named, f.Remove...)
}

// told is what the other end will believe once it has read the queue. Frames are
// made only when the link has room, so a change that is undone by then costs nothing.
type told struct {
	watched bool
	members map[wire.Node]bool // nil when empty
	changed map[wire.Node]bool // the nodes on which members is wrong
	woken   bool               // an update is due after the queue
	queue   []*wire.Presence
}

func (t *told) compare(node wire.Node, present bool) {
	if present == t.members[node] {
		delete(t.changed, node)
		return
	}
	if t.changed == nil {
		t.changed = map[wire.Node]bool{}
	}
	t.changed[node] = true
}

func (t *told) wake(s *service.Step, k *service.Link) {
	if k.InTree() && !t.woken {
		t.woken = true
		s.Wake(k)
	}
}

func (t *told) outdated() bool { return t.woken && len(t.queue) == 0 }

// update queues the changes. Of the changed nodes, all but those in present are gone.
func (t *told) update(watched bool, present []wire.Member) {
	added := make(map[wire.Node]wire.Member, len(present))
	for _, m := range present {
		added[m.Origin.Node] = m
	}
	if t.members == nil {
		t.members = map[wire.Node]bool{}
	}
	for nodes := range slices.Chunk(slices.Sorted(maps.Keys(t.changed)), wire.MaxMembers) {
		f := &wire.Presence{Watched: watched}
		for _, node := range nodes {
			if m, ok := added[node]; ok {
				t.members[node], f.Add = true, append(f.Add, m)
			} else {
				delete(t.members, node)
				f.Remove = append(f.Remove, node)
			}
		}
		t.queue = append(t.queue, f)
	}
	if len(t.queue) == 0 && watched != t.watched {
		t.queue = append(t.queue, &wire.Presence{Watched: watched})
	}
	t.watched, t.changed, t.woken = watched, nil, false
	if len(t.members) == 0 {
		t.members = nil
	}
}

func (t *told) next() wire.Frame {
	if len(t.queue) == 0 {
		t.queue = nil
		return nil
	}
	f := t.queue[0]
	t.queue = t.queue[1:]
	return f
}
