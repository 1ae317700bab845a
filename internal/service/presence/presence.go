// Package presence tells watchers who is in the group.
//
// A watch spreads over the tree like a subscription. Each link that leads toward
// a watcher is then told which members are behind it, and from there on only the
// changes. While nobody watches, nothing is sent or kept.
package presence

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// graceMargin is on top of the round trips of a repair. It is a guess.
const graceMargin = 200 * time.Millisecond

// Service is one member's part in presence.
type Service struct {
	service.Idle
	self         wire.Member
	leastTimeout time.Duration
	links        service.PerLink[link]
	view         *view // nil unless this member watches
	active       bool  // as last told in service.Watched
}

// link is what each end has said to the other.
type link struct {
	heard heard
	told  told
}

// New returns a service without links. No link is suspected sooner than leastTimeout.
func New(self wire.Member, leastTimeout time.Duration) *Service {
	return &Service{self: self, leastTimeout: leastTimeout}
}

// Watch starts or stops the news Met and Parted. It starts with this member alone.
func (p *Service) Watch(s *service.Step, on bool) {
	switch {
	case !on:
		p.view = nil
	case p.view == nil:
		p.view = newView()
		p.observe(s, p.everyone())
	}
	p.passWatch(s)
}

// Present lists the peers that a watching member believes to be in the group.
func (p *Service) Present() []wire.ID {
	if p.view == nil {
		return nil
	}
	return p.view.peers()
}

// Lookup returns a peer's latest stay, if a watching member believes it present.
func (p *Service) Lookup(id wire.ID) (wire.Member, bool) {
	if p.view == nil {
		return wire.Member{}, false
	}
	return p.view.latest(id)
}

// LinkChanged implements [service.Service], as do the methods below.
func (p *Service) LinkChanged(s *service.Step, k *service.Link, c service.Change) {
	state := p.links.Find(k)
	switch {
	case c == service.Placed:
		state = p.links.Get(k)
		p.retell(s, k)
	case state == nil:
		return
	case c.Ended():
		p.links.Remove(k)
	}
	p.passMembers(s, k, slices.Sorted(maps.Keys(state.heard.members)))
	p.passWatch(s)
}

func (p *Service) Frame(s *service.Step, k *service.Link, frame wire.Frame) {
	f, ok := frame.(*wire.Presence)
	if !ok {
		return
	}
	heard := &p.links.Get(k).heard
	p.passMembers(s, k, heard.take(f))
	if heard.watched != f.Watched {
		heard.watched = f.Watched
		p.retell(s, k)
		p.passWatch(s)
	}
	if len(heard.members) > MaxMembers {
		s.GiveUp(k)
	}
}

func (p *Service) Next(_ *service.Step, k *service.Link) wire.Frame {
	state := p.links.Find(k)
	if state == nil {
		return nil
	}
	if state.told.outdated() {
		var present []wire.Member
		for _, node := range slices.Sorted(maps.Keys(state.told.changed)) {
			if m, ok := p.owed(k, state, node); ok {
				present = append(present, m)
			}
		}
		state.told.update(p.watchedBeyond(k), present)
	}
	return state.told.next()
}

func (p *Service) Deadline() clock.Time {
	if p.view == nil {
		return clock.Never
	}
	return p.view.expireAt.Deadline()
}

func (p *Service) Tick(s *service.Step) {
	if p.view != nil {
		p.view.expire(s)
	}
}

func (p *Service) Check(*service.Step) error {
	for _, k := range p.links {
		if k.Link.InTree() && k.State.told.watched != p.watchedBeyond(k.Link) && !k.State.told.woken {
			return errors.New("presence: a link will not be told that the watch has changed")
		}
	}
	if p.view != nil {
		return p.view.check()
	}
	return nil
}

func (p *Service) watchedBeyond(source *service.Link) bool {
	return p.view != nil || slices.ContainsFunc(p.links, func(k service.Entry[link]) bool {
		return k.State.heard.watched && k.Link.Beyond(source)
	})
}

// memberBeyond counts the members behind a suspect as missing, so that their grace
// runs while the link's death is confirmed.
func (p *Service) memberBeyond(source *service.Link, node wire.Node) (wire.Member, bool) {
	if node == p.self.Origin.Node {
		return p.self, true
	}
	for _, k := range p.links {
		if m, ok := k.State.heard.members[node]; ok && !k.Link.Suspect && k.Link.Beyond(source) {
			return m, true
		}
	}
	return wire.Member{}, false
}

// owed returns a member that a link should know of.
func (p *Service) owed(k *service.Link, state *link, node wire.Node) (wire.Member, bool) {
	m, present := p.memberBeyond(k, node)
	return m, present && state.heard.watched
}

func (p *Service) everyone() []wire.Node {
	nodes := []wire.Node{p.self.Origin.Node}
	for _, k := range p.links {
		nodes = append(nodes, slices.Sorted(maps.Keys(k.State.heard.members))...)
	}
	return nodes
}

// passMembers follows a change in what source lists.
func (p *Service) passMembers(s *service.Step, source *service.Link, nodes []wire.Node) {
	for _, k := range p.links {
		if k.Link != source && k.State.heard.watched {
			p.reconsider(s, k.Link, nodes)
		}
	}
	if p.view != nil {
		p.observe(s, nodes)
	}
}

// passWatch follows a change in who watches.
func (p *Service) passWatch(s *service.Step) {
	for _, k := range p.links {
		if k.State.told.watched != p.watchedBeyond(k.Link) {
			k.State.told.wake(s, k.Link)
		}
	}
	if active := p.watchedBeyond(nil); active != p.active {
		p.active = active
		s.Tell(service.Watched{On: active})
	}
}

// retell reconsiders, for one link, every member that it has or could have.
func (p *Service) retell(s *service.Step, k *service.Link) {
	state := p.links.Find(k)
	p.reconsider(s, k, slices.Sorted(maps.Keys(state.told.members)))
	if state.heard.watched {
		p.reconsider(s, k, p.everyone())
	}
}

func (p *Service) reconsider(s *service.Step, k *service.Link, nodes []wire.Node) {
	state := p.links.Find(k)
	for _, node := range nodes {
		_, owed := p.owed(k, state, node)
		state.told.compare(node, owed)
	}
	if len(state.told.changed) > 0 {
		state.told.wake(s, k)
	}
}

func (p *Service) observe(s *service.Step, nodes []wire.Node) {
	var missing []wire.Node
	for _, node := range nodes {
		if m, present := p.memberBeyond(nil, node); present {
			p.view.see(s, m)
		} else {
			missing = append(missing, node)
		}
	}
	if len(missing) > 0 {
		p.view.miss(s.Now, missing, p.grace(s))
	}
}

// grace is how long a member may be missing before it has left. In a repair it
// vanishes from one link before it appears on another.
func (p *Service) grace(s *service.Step) time.Duration {
	longest := p.leastTimeout + s.Links.Timeout(nil)
	for _, k := range s.Links.All() {
		if k.InTree() {
			longest = max(longest, s.Links.Timeout(k))
		}
	}
	return graceMargin + 2*longest // to suspect the old parent, and to reach a new one
}
