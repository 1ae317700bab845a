package hmtp

import "slices"

// receiveAttach takes a join request, on a new link or from a guest or a foster child.
func (n *node) receiveAttach(k Link, m *Message) {
	s, p, cs := n.step, &n.place, &n.children
	state, ok := cs.admit(p, m)
	if !ok || m.To != p.id() || !p.open(s) {
		cs.refuse(s, p, k)
		return
	}
	c := cs.find(k)
	if c == nil {
		c = cs.add(k, m.From, guest)
		n.cache.addFirstHand(s, m.From)
	}
	switch {
	case state == guest && c.state == guest:
		s.emit(Effect{Kind: Keep, Link: k})
	case state != guest:
		if c.state == guest {
			// Before grant closes an older link to the same member, which is thus never without one.
			n.parents.carryDown(s, c)
		}
		cs.grant(s, p, c, state, m)
		n.childrenChanged()
	}
}

func (n *node) fromChild(c *child, m *Message) {
	switch {
	case m.Kind == MsgAttach && (c.state == guest || c.state == fostered):
		n.receiveAttach(c.link, m)
	case m.Kind == MsgAccept && len(m.Path) > 0 && (c.fed() || c.link == n.duty.offered):
		n.completeHandover(c, m)
	case m.Kind == MsgMoved && c.fed() && c.peer.ID == m.From.ID:
		c.peer = m.From
		n.cache.addFirstHand(n.step, m.From)
		n.childrenChanged()
	case m.Kind == MsgDetach && (c.fed() || c.state == successor):
		c.state = detached
		if m.AsRoot {
			c.state = successor
		}
		if m.AsRoot && n.place.leaving && n.succession.holds(&n.place) {
			n.succession.confirm(n.step, &n.parents, c, m.Peer)
		}
		n.childrenChanged()
	}
}

func (n *node) fromParent(parent *uplink, m *Message) {
	s := n.step
	switch {
	case m.Kind == MsgAccept:
		n.parents.foster = m.Role != Child
		n.schedule.granted(s, parent.peer.ID, n.parents.foster)
		if !n.parents.foster && n.attempt.on(parent.link) {
			n.attempt, n.walk = nil, nil
		}
	case m.Kind == MsgPath && len(m.Path) > 0:
		n.receivePath(parent, m)
	case m.Kind == MsgLeaving:
		n.receiveLeaving(parent, m.Peer)
	case n.busy(): // the rest are requests
	case m.Kind == MsgRedirect && m.Peer != nil:
		n.schedule.due.Set(s.now, n.patience()) // if the move fails, this is a foster child
		if n.walker().mayProbe(s, *m.Peer) {
			n.schedule.redirect = s.probe(*m.Peer, 0)
		}
	case m.Kind == MsgRedirect: // the parent is overloaded: any place is better, and soon
		if standby := n.reserve.warm(s); standby != nil {
			n.attach(&Info{Peer: standby.peer}, Message{Role: Foster}, ByShedding)
		}
	case m.Kind == MsgHandover && !n.parents.foster && len(n.place.path) == 2: // the parent is still a root
		n.parents.forget(parent.link)
		n.parents.carryDown(s, n.children.add(parent.link, parent.peer, slotted))
		n.becomeRoot(ByHandover) // the old root ignores the path that this sends it
		s.send(parent.link, &Message{Kind: MsgAccept, Role: Child, Path: n.place.path, Peers: n.place.heirs})
	}
}

// receivePath is loop detection and resolution (HMTP V-F).
func (n *node) receivePath(parent *uplink, m *Message) {
	s, before := n.step, n.place.path
	switch {
	case len(m.Path) >= MaxPath:
	case n.place.mustBreak(m.Path):
		s.emit(Effect{Kind: LoopBroken, Peer: parent.peer})
	default:
		n.place.follow(m)
		n.pathChanged(before)
		return
	}
	n.parents.forget(parent.link)
	s.abort(parent.link)
	if n.attempt.on(parent.link) {
		n.attempt = nil
	}
	n.place.heirs, n.search = nil, nil
	n.replaceParent(parent.peer, ByRepair)
}

// receiveLeaving is the child's part in a member leave (HMTP V-C).
func (n *node) receiveLeaving(parent *uplink, heir *Peer) {
	s, p := n.step, &n.place
	if heir == nil && len(p.heirs) > 0 { // a root that names none goes by its order of succession
		heir = new(p.heirs[0])
	}
	named := heir != nil && heir.ID == p.id() && s.net.Ready()
	n.succession.hear(parent.link, heir, named)
	switch {
	case p.leaving:
		n.succession.passOn(s, p, &n.children)
	case named:
		// Others may name the old root for a moment yet, which is no other tree.
		n.merger.missing.add(s, slices.Concat([]Peer{p.path[0].Peer}, p.heirs[min(1, len(p.heirs)):])...)
		n.becomeRoot(BySuccession)
	default:
		n.replaceParent(parent.peer, ByDeparture)
		if n.search != nil && heir != nil {
			n.search.askHeir(s, *heir)
		}
	}
}

// completeHandover takes a child's word that it has accepted the root role.
func (n *node) completeHandover(c *child, m *Message) {
	s := n.step
	n.children.remove(c)
	if n.busy() || !c.fed() || c.link != n.duty.offered || !n.place.mayAdopt(m.Path) {
		// Too late. The child is a root now, and the two trees must merge.
		s.abort(c.link)
		n.childrenChanged()
		n.merger.missing.add(s, c.peer)
		return
	}
	s.emit(Effect{Kind: CarryUp, Link: c.link})
	n.becomeChild(&uplink{link: c.link, peer: c.peer, up: true}, m, ByHandover)
}

// compareRoots is given every answer to a probe.
func (n *node) compareRoots(a *Info) {
	s, p := n.step, &n.place
	if a.Root == nil || !p.open(s) {
		return
	}
	if p.root && a.Root.ID != p.id() && !a.BelowAsker {
		n.merger.noteStranger(s, a.Peer.ID)
	}
	if n.search != nil {
		return
	}
	mustMove := n.merger.compare(s, p, &n.children, a)
	if mustMove {
		n.search = &search{cause: ByMerge, round: round{asked: map[ID]bool{a.Peer.ID: true}}}
		n.search.consider(s, a)
	}
}
