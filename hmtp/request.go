package hmtp

import "time"

// This file has what a caller may ask for, to shape the tree. A member ignores what it
// cannot do at the moment.

// Improve is the paper's tree improvement (HMTP V-D): a walk from a random ancestor, which
// every other time takes one random step. The caller decides how often.
func (m *Member) Improve(now time.Duration) []Effect {
	n, s := m.begin(now)
	if path := n.place.path; n.parents.present != nil && !n.busy() {
		n.beginWalk(path[s.rand.IntN(len(path)-1)].Peer, s.rand.IntN(2) == 0)
	}
	return n.advance()
}

// Move is a switch to a parent that the caller has chosen.
type Move struct {
	// To is that member's answer to a probe.
	To *Info
	// Displace is a child of To whose slot this member takes. It is told to move below
	// this member, or with Swap into this member's old slot.
	Displace ID
	Swap     bool
	// Wait says that To is about to have room. Until then this member is its foster child.
	Wait  bool
	Cause Cause
}

// Move asks a member for a slot. The old parent stays if that fails.
func (m *Member) Move(now time.Duration, mv Move) []Effect {
	n, _ := m.begin(now)
	if mv.To != nil {
		n.move(mv)
	}
	return n.advance()
}

// Try opens the one idle link to a member that this one may move to, which shows in
// Status.Trying. With nil it closes that link, unless a Move has taken it over.
func (m *Member) Try(now time.Duration, to *Info) []Effect {
	n, s := m.begin(now)
	if to == nil {
		n.reserve.endTry(s)
	} else if !n.busy() && n.parents.present != nil {
		n.reserve.try(s, to)
	}
	return n.advance()
}

// Shed asks a child to move, and keeps its slot shut. The last child of a root stays.
func (m *Member) Shed(now time.Duration, child Link) []Effect {
	n, s := m.begin(now)
	if !n.place.leaving {
		n.children.shed(s, &n.place, child)
		n.childrenChanged()
	}
	return n.advance()
}

// Regain opens one slot that Shed has shut.
func (m *Member) Regain(now time.Duration) []Effect {
	n, _ := m.begin(now)
	n.children.regain()
	n.childrenChanged()
	return n.advance()
}

// Handover offers the root role to a child that is no harder to dial.
func (m *Member) Handover(now time.Duration, child Link) []Effect {
	n, s := m.begin(now)
	if n.place.root && !n.busy() {
		n.duty.handOver(s, &n.place, n.children.find(child))
	}
	return n.advance()
}

// A change of delay is marked if it is over a remeasureGain-th, and more than noise. It is a guess.
const remeasureGain = 8

// Remeasure tells the subtree if the delay to the parent has changed markedly.
func (m *Member) Remeasure(now time.Duration) []Effect {
	n, s := m.begin(now)
	p := &n.place
	if n.parents.present == nil || p.loops.Looped() {
		return nil
	}
	told, delay := p.self.Delay, s.net.Delay(n.parents.present.link)
	if (delay - told).Abs() > told/remeasureGain+sameDistance/2 {
		p.update(p.self.Peer, delay)
		n.children.tell(s, p.message())
	}
	return n.advance()
}

// Refresh makes a root call the rendezvous at the next Tick, which is due at once.
func (m *Member) Refresh(now time.Duration) {
	if m.node.place.root {
		m.node.duty.refresh.Set(now, 0)
	}
}
