package datagram

import (
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// A member tells each link what it and everybody beyond that link subscribe
// to. Changes are worked out when the link can take them, so they coalesce, and
// they go ahead of reliable messages: whoever receives a message can count on
// the subscriptions that its sender had made. A change costs as much as the
// entries that it names, however many others there are.

const (
	// MaxChannels bounds a member's subscriptions, and the entries of a link. A link
	// that would need more asks for everything. It is the first release's, and so
	// part of the protocol.
	MaxChannels = 1 << 17
	// maxWants is what a link may reach in the middle of a change, since additions
	// come before removals.
	maxWants = 2 * MaxChannels

	// settleTime is how long subscriptions may take to reach senders by a new path. It is a guess.
	settleTime = 500 * time.Millisecond
)

// interest is who wants which channels. Whenever that changes, or the links do, the
// teller of each link that it bears on is told.
type interest struct {
	limits     mergeLimits
	subscribed map[string]bool // by this member; at most MaxChannels
	links      service.PerLink[neighbor]
}

// neighbor is the interest that has passed over one link, each way.
type neighbor struct {
	wants    entries // may come before the link has a role, and count from then on
	teller   teller
	role     service.Role // as last placed
	settleAt clock.Timer  // runs while what the link was told may be on its way
}

func newInterest(limits mergeLimits) interest {
	return interest{limits: limits, subscribed: map[string]bool{}}
}

func (in *interest) beyond(k *service.Link) demand { return demand{in.subscribed, in.links, k} }

func (in *interest) size() (subscribed, links int) {
	for _, e := range in.links {
		links += e.State.wants.size()
	}
	return len(in.subscribed), links
}

// settled reports whether senders have had the time to hear what a link was told.
func (in *interest) settled(now clock.Time, k *service.Link) bool {
	n := in.links.Find(k)
	return n == nil || !n.settleAt.Running() || n.settleAt.Due(now) || n.teller.told.size() == 0
}

func (in *interest) subscribe(s *service.Step, channel string, on bool) (ok bool) {
	switch {
	case !on:
		delete(in.subscribed, channel)
	case len(in.subscribed) >= MaxChannels:
		return in.subscribed[channel]
	default:
		in.subscribed[channel] = true
	}
	in.spread(s, nil, changes{names: []string{channel}})
	return true
}

func (in *interest) receive(s *service.Step, k *service.Link, f *wire.Interest) {
	wants := &in.links.Get(k).wants
	var changed changes
	for _, e := range f.Add {
		wants.set(e, true)
		changed.note(e)
	}
	for _, e := range f.Remove {
		wants.set(e, false)
		changed.note(e)
	}
	in.spread(s, k, changed)
	if wants.size() > maxWants {
		s.GiveUp(k)
	}
}

// place is told that a link has entered the tree, turned around or closed a loop.
func (in *interest) place(s *service.Step, k *service.Link) {
	n := in.links.Get(k)
	confirmed := n.role == k.Role && len(k.Loops) == 0 // so the same links lie beyond it
	n.role = k.Role
	if subscribed, links := in.size(); subscribed+links == 0 {
		return // a group without datagrams pays nothing, not even a tick
	}
	n.settleAt.Set(s.Now, settleTime)
	if confirmed {
		return
	}
	changed := changesOf(&n.wants)
	for _, e := range in.links {
		if e.Link == k {
			in.reconsider(s, e, changes{all: true})
		} else if e.Link.InTree() { // also one that is no longer beyond k
			in.reconsider(s, e, changed)
		}
	}
}

func (in *interest) remove(s *service.Step, k *service.Link) {
	n := in.links.Remove(k)
	if n != nil {
		in.spread(s, k, changesOf(&n.wants))
	}
}

// spread has the links beyond source look at what has changed there.
func (in *interest) spread(s *service.Step, source *service.Link, changed changes) {
	for _, e := range in.links {
		if e.Link.Beyond(source) {
			in.reconsider(s, e, changed)
		}
	}
}

func (in *interest) reconsider(s *service.Step, e service.Entry[neighbor], changed changes) {
	t := &e.State.teller
	awake := t.behind()
	t.note(changed, in.beyond(e.Link))
	if !awake && t.behind() {
		s.Wake(e.Link)
	}
}

// observe is told of each datagram that a link brings for its channel's sake.
func (in *interest) observe(from *service.Link, d *wire.Datagram, wanted bool) {
	if n := in.links.Find(from); n != nil && n.teller.merger != nil {
		n.teller.merger.observe(d, wanted)
	}
}

// merged takes back a job that has run. Any prefixes are safe, since what they leave
// out is told by name.
func (in *interest) merged(s *service.Step, j *merging) {
	for _, e := range in.links {
		t := &e.State.teller
		if t.merger == nil || t.merger.awaited != j {
			continue
		}
		changed := t.merger.adopt(j)
		if j.needless {
			t.merger = nil
		}
		in.reconsider(s, e, changed)
	}
}

func (in *interest) tick(s *service.Step) {
	for _, e := range in.links {
		n := e.State
		if n.settleAt.Due(s.Now) {
			n.settleAt.Stop() // it ran for the tick, after which the tree asks again
		}
		m := n.teller.merger
		if m == nil || !m.reviewAt.Due(s.Now) {
			continue
		}
		changed, job := m.review(s.Now, n.teller.told.size(), in.beyond(e.Link))
		in.reconsider(s, e, changed)
		if job != nil {
			s.Tell(service.Compute{Job: job})
		}
	}
}

func (in *interest) deadline() clock.Time {
	at := clock.Never
	for _, e := range in.links {
		at = min(at, e.State.settleAt.Deadline())
		if m := e.State.teller.merger; m != nil {
			at = min(at, m.reviewAt.Deadline())
		}
	}
	return at
}

func (in *interest) check() error {
	for _, e := range in.links {
		switch n, id := e.State, e.Link.ID; {
		case e.Link.InTree() && n.role != e.Link.Role:
			return fmt.Errorf("link %d has role %d, and was told the interest for role %d", id, e.Link.Role, n.role)
		case n.wants.size() > maxWants || n.teller.told.size() > MaxChannels:
			return fmt.Errorf("link %d wants %d entries, and was told %d", id, n.wants.size(), n.teller.told.size())
		case n.teller.overflowed && n.teller.told.size() != 1:
			return fmt.Errorf("link %d was asked for everything in %d entries", id, n.teller.told.size())
		}
	}
	return nil
}
