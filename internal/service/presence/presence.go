// Package presence tells watchers who is in the group.
//
// A watch spreads over the tree like a subscription. Each link that leads toward
// a watcher is then told which members are behind it, and from there on only the
// changes. While nobody watches, nothing is sent or kept.
//
// The package is pure. It knows links, but not how they form a tree.
package presence

import (
	"maps"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// MaxMembers bounds what one link may list.
const MaxMembers = 1 << 17

// Host carries out a tracker's effects. It must not call back into the tracker.
type Host interface {
	// DataReady says that Next has something for the link.
	DataReady(link wire.Link)
	// PresenceChanged tells a watcher that Lookup has a new answer for id.
	PresenceChanged(id wire.ID)
	// Grace is how long a member may be missing before it has left. In a repair
	// it vanishes from one link before it appears on another.
	Grace() time.Duration
}

// Tracker is one member's part in presence.
type Tracker struct {
	self  wire.Member
	host  Host
	clock *clock.Clock
	links []*link
	view  *view // nil unless this member watches
}

type link struct {
	id       wire.Link
	open, up bool
	silent   bool // its members count as missing

	watched bool // from the other side
	members map[wire.Node]wire.Member

	toldWatched bool
	told        map[wire.Node]bool
	changed     map[wire.Node]bool
	announced   bool // the host has had DataReady
	pending     []*wire.Presence
}

// New returns a tracker without links.
func New(self wire.Member, host Host, clk *clock.Clock) *Tracker {
	return &Tracker{self: self, host: host, clock: clk}
}

// Active reports whether anybody in the group watches.
func (t *Tracker) Active() bool { return t.watchedBeyond(nil) }

// beyond reports whether what came by source goes on over k. During a switch the
// old and the new parent are one side: joining them would close a cycle.
func beyond(source, k *link) bool {
	return k.open && k != source && (source == nil || !source.up || !k.up)
}

func (t *Tracker) watchedBeyond(source *link) bool {
	return t.view != nil || slices.ContainsFunc(t.links, func(k *link) bool { return k.watched && beyond(source, k) })
}

func (t *Tracker) memberBeyond(source *link, node wire.Node) (wire.Member, bool) {
	if node == t.self.Origin.Node {
		return t.self, true
	}
	for _, k := range t.links {
		if m, ok := k.members[node]; ok && !k.silent && beyond(source, k) {
			return m, true
		}
	}
	return wire.Member{}, false
}

func (t *Tracker) find(id wire.Link) *link {
	for _, k := range t.links {
		if k.id == id {
			return k
		}
	}
	return nil
}

func (t *Tracker) findOrAdd(id wire.Link) *link {
	k := t.find(id)
	if k == nil {
		k = &link{id: id}
		t.links = append(t.links, k)
	}
	return k
}

// Open starts to use a link of the tree, or turns one around.
func (t *Tracker) Open(id wire.Link, towardRoot bool) {
	k := t.findOrAdd(id)
	k.open, k.up = true, towardRoot
	t.linkChanged(k)
	t.retell(k)
}

// Silence says whether a link has stopped answering.
func (t *Tracker) Silence(id wire.Link, silent bool) {
	if k := t.find(id); k != nil {
		k.silent = silent
		t.linkChanged(k)
	}
}

// Close forgets a link.
func (t *Tracker) Close(id wire.Link) {
	if k := t.find(id); k != nil {
		t.links = slices.DeleteFunc(t.links, func(other *link) bool { return other == k })
		t.linkChanged(k)
	}
}

// Handle returns false if the link breaks the limit on members.
func (t *Tracker) Handle(id wire.Link, f *wire.Presence) bool {
	k := t.findOrAdd(id)
	if k.members == nil && len(f.Add) > 0 {
		k.members = map[wire.Node]wire.Member{}
	}
	for _, m := range f.Add {
		k.members[m.Origin.Node] = wire.Member{Origin: m.Origin, Name: m.Name}
		t.memberChanged(k, m.Origin.Node)
	}
	for _, node := range f.Remove {
		delete(k.members, node)
		t.memberChanged(k, node)
	}
	if len(k.members) == 0 {
		k.members = nil
	}
	if k.watched != f.Watched {
		k.watched = f.Watched
		t.retell(k)
		t.watchChanged()
	}
	return len(k.members) <= MaxMembers
}

func (t *Tracker) linkChanged(k *link) {
	for _, node := range slices.Sorted(maps.Keys(k.members)) {
		t.memberChanged(k, node)
	}
	t.watchChanged()
}

func (t *Tracker) memberChanged(source *link, node wire.Node) {
	for _, k := range t.links {
		if k != source && k.watched {
			t.reconsider(k, node)
		}
	}
	if t.view != nil {
		t.observe(node)
	}
}

func (t *Tracker) watchChanged() {
	for _, k := range t.links {
		if k.toldWatched != t.watchedBeyond(k) {
			t.wake(k)
		}
	}
}

// retell reconsiders, for one link, every member that it has or could have.
func (t *Tracker) retell(k *link) {
	nodes := slices.Sorted(maps.Keys(k.told))
	if k.watched {
		nodes = append(nodes, t.everyone()...)
	}
	for _, node := range nodes {
		t.reconsider(k, node)
	}
}

func (t *Tracker) everyone() []wire.Node {
	nodes := []wire.Node{t.self.Origin.Node}
	for _, k := range t.links {
		nodes = append(nodes, slices.Sorted(maps.Keys(k.members))...)
	}
	return nodes
}

func (t *Tracker) reconsider(k *link, node wire.Node) {
	if _, present := t.memberBeyond(k, node); (present && k.watched) == k.told[node] {
		delete(k.changed, node)
		return
	}
	if k.changed == nil {
		k.changed = map[wire.Node]bool{}
	}
	k.changed[node] = true
	t.wake(k)
}

func (t *Tracker) wake(k *link) {
	if k.open && !k.announced {
		k.announced = true
		t.host.DataReady(k.id)
	}
}

// Next returns the next frame for a link's data stream, or nil.
func (t *Tracker) Next(id wire.Link) *wire.Presence {
	k := t.find(id)
	if k == nil {
		return nil
	}
	if len(k.pending) == 0 && k.announced {
		t.tell(k)
	}
	if len(k.pending) == 0 {
		return nil
	}
	f := k.pending[0]
	k.pending = k.pending[1:]
	return f
}

// tell queues the frames that bring a link up to date.
func (t *Tracker) tell(k *link) {
	watched := t.watchedBeyond(k)
	k.pending = nil
	if k.told == nil && len(k.changed) > 0 {
		k.told = map[wire.Node]bool{}
	}
	for nodes := range slices.Chunk(slices.Sorted(maps.Keys(k.changed)), wire.MaxMembers) {
		f := &wire.Presence{Watched: watched}
		for _, node := range nodes {
			if m, present := t.memberBeyond(k, node); present && k.watched {
				k.told[node], f.Add = true, append(f.Add, m)
			} else {
				delete(k.told, node)
				f.Remove = append(f.Remove, node)
			}
		}
		k.pending = append(k.pending, f)
	}
	if len(k.pending) == 0 && watched != k.toldWatched {
		k.pending = append(k.pending, &wire.Presence{Watched: watched})
	}
	if k.toldWatched, k.changed, k.announced = watched, nil, false; len(k.told) == 0 {
		k.told = nil
	}
}
