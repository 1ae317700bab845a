package hmtp

import (
	"cmp"
	"errors"
	"slices"
)

const (
	// maxFosters lets a member take in all the orphans of a child with the paper's
	// degree limit of eight.
	maxFosters = 8
	// maxGuests covers the standby links of all grandchildren in such a tree.
	maxGuests = maxFosters * maxFosters
)

// childState is what the member that asked on a link is to this one.
type childState uint8

const (
	guest     childState = iota // keeps the link idle, as its standby or for a trial
	fostered                    // a foster child
	slotted                     // a child
	detached                    // has another parent, and will close the link
	successor                   // has detached as a root, or with the root behind it
)

type child struct {
	link  Link
	peer  Peer
	state childState
}

// fed reports whether this member is the other's parent.
func (c *child) fed() bool { return c.state == slotted || c.state == fostered }

// role is zero unless the other is fed.
func (c *child) role() Role {
	switch c.state {
	case slotted:
		return Child
	case fostered:
		return Foster
	}
	return 0
}

// children is the parent's side of the links. It keeps the degree limit: after balance,
// the children and the parent fit into the limit, and no foster child waits beside a free slot.
type children struct {
	list  []*child // oldest link first
	max   int      // Config.MaxNeighbors
	limit int      // at most max; less after shed
}

func (cs *children) find(k Link) *child {
	for _, c := range cs.list {
		if c.link == k {
			return c
		}
	}
	return nil
}

// named returns a child or foster child, or nil.
func (cs *children) named(id ID) *child {
	for _, c := range cs.list {
		if c.fed() && c.peer.ID == id {
			return c
		}
	}
	return nil
}

func (cs *children) count(state childState) (n int) {
	for _, c := range cs.list {
		if c.state == state {
			n++
		}
	}
	return n
}

// peers lists those in the given states, in that order.
func (cs *children) peers(states ...childState) (list []Peer) {
	for _, state := range states {
		for _, c := range cs.list {
			if c.state == state {
				list = append(list, c.peer)
			}
		}
	}
	return atMost(list, MaxPeers)
}

// heirs is a root's order of succession: the easiest to dial first, then the oldest.
func (cs *children) heirs() []Peer {
	heirs := cs.peers(slotted, fostered)
	slices.SortStableFunc(heirs, byReach)
	return atMost(heirs, maxHeirs)
}

// spare is the number of free slots.
func (cs *children) spare(p *place) int {
	n := cs.limit - cs.count(slotted)
	if !p.root {
		n-- // the parent's, even while there is none
	}
	return n
}

// crowded reports whether there is no room even for a foster child. A member that has
// shed children still takes one, so that an orphan finds a place even if all leaves have shed.
func (cs *children) crowded(p *place) bool {
	room := maxFosters
	if cs.limit < cs.max {
		room = 1
	}
	return cs.spare(p) <= 0 && cs.count(fostered) >= room
}

// admit decides on a join request. Who finds no slot may be a foster child (HMTP VI-B).
func (cs *children) admit(p *place, m *Message) (state childState, ok bool) {
	switch {
	case m.Role == Standby || m.Role == Tentative:
		return guest, cs.count(guest) < maxGuests
	case m.Role != Child && m.Role != Foster || !p.mayFeed(m.From.ID):
		return guest, false
	case cs.spare(p) > 0:
		return slotted, true
	case m.Role == Foster:
		return fostered, !cs.crowded(p)
	}
	displaced := cs.named(m.Displace)
	return slotted, cs.evictee(m) != nil || displaced != nil && displaced.state == slotted && m.Displace != m.From.ID
}

// evictee returns the child that must make way for a needy member, if any: one that is
// easier to dial, but as little as can be, since the easiest have slots to offer.
func (cs *children) evictee(m *Message) (choice *child) {
	for _, c := range cs.list {
		if m.Needy && c.state == slotted && c.peer.Reach < m.From.Reach && (choice == nil || c.peer.Reach >= choice.peer.Reach) {
			choice = c
		}
	}
	return choice
}

// grant gives c the state that admit chose for its request, at the cost of another child if need be.
func (cs *children) grant(s *step, p *place, c *child, state childState, m *Message) {
	accept := &Message{}
	if c.state == guest {
		accept = p.message()
	}
	if old := cs.named(m.From.ID); old != nil && old != c { // the other end has given it up
		cs.remove(old)
		s.close(old.link)
	}
	c.state = state
	accept.Kind, accept.Role = MsgAccept, c.role()
	s.send(c.link, accept)
	if displaced := cs.named(m.Displace); displaced != nil && displaced != c {
		displaced.demote(s)
		s.send(displaced.link, &Message{Kind: MsgRedirect, Peer: cmp.Or(m.Peer, &m.From)})
	} else if evicted := cs.evictee(m); evicted != nil && cs.spare(p) < 0 {
		evicted.demote(s)
	}
}

// refuse suggests the children instead, unless they are on the move themselves.
func (cs *children) refuse(s *step, p *place, k Link) {
	m := &Message{Kind: MsgRefuse}
	if !p.leaving {
		m.Peers = cs.peers(slotted, fostered)
	}
	s.send(k, m)
}

// demote makes a child a foster child, which then looks for another slot.
func (c *child) demote(s *step) {
	c.state = fostered
	s.send(c.link, &Message{Kind: MsgAccept, Role: Foster})
}

// balance takes slots from the youngest children, or gives them to the oldest foster children.
func (cs *children) balance(s *step, p *place) {
	for _, c := range slices.Backward(cs.list) {
		if c.state == slotted && cs.spare(p) < 0 {
			c.demote(s)
		}
	}
	for _, c := range cs.list {
		if c.state == fostered && cs.spare(p) > 0 {
			c.state = slotted
			s.send(c.link, &Message{Kind: MsgAccept, Role: Child})
		}
	}
}

// shed asks a child to move, and shuts its slot and all free ones. The last link stays.
func (cs *children) shed(s *step, p *place, k Link) {
	if c, limit := cs.find(k), cs.limit-cs.spare(p)-1; c != nil && c.state == slotted && limit > 0 {
		cs.limit = limit
		s.send(k, &Message{Kind: MsgRedirect})
		c.demote(s)
	}
}

func (cs *children) regain() { cs.limit = min(cs.limit+1, cs.max) }

// tell sends a message to every child and foster child.
func (cs *children) tell(s *step, m *Message) {
	for _, c := range cs.list {
		if c.fed() {
			s.send(c.link, m)
		}
	}
}

func (cs *children) add(k Link, peer Peer, state childState) *child {
	c := &child{k, peer, state}
	at, _ := slices.BinarySearchFunc(cs.list, k, func(c *child, k Link) int { return cmp.Compare(c.link, k) })
	cs.list = slices.Insert(cs.list, at, c)
	return c
}

func (cs *children) remove(c *child) {
	cs.list = slices.DeleteFunc(cs.list, func(other *child) bool { return other == c })
}

func (cs *children) closeGuests(s *step) {
	for _, c := range slices.Clone(cs.list) {
		if c.state == guest {
			cs.remove(c)
			s.close(c.link)
		}
	}
}

// needed reports whether anybody still takes data from this member as its parent, or its former one.
func (cs *children) needed() bool {
	return slices.ContainsFunc(cs.list, func(c *child) bool { return c.fed() || c.state == detached })
}

func (cs *children) check(p *place) error {
	switch spare := cs.spare(p); {
	case spare < 0:
		return errors.New("more neighbours than the limit")
	case spare > 0 && !p.leaving && cs.count(fostered) > 0:
		return errors.New("a foster child beside a free slot")
	}
	return nil
}
