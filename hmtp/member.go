package hmtp

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Config describes a member.
type Config struct {
	Self Peer
	// MaxNeighbors is the degree limit, for the parent and the children. It is at least 2.
	MaxNeighbors int
	// Class ranks the member. It walks to a parent of a lower class only if it finds no other.
	Class int8
	// KeepFirstParent skips the walk of a newcomer that got a slot at once.
	KeepFirstParent bool

	Network Network
	// Rand is the member's only source of chance.
	Rand *rand.Rand
}

// Network is what a member may ask its caller. Asking changes nothing.
type Network interface {
	// Delay is a link's one-way delay.
	Delay(k Link) time.Duration
	// Timeout is how long an answer on a link may take. For link zero it is only the
	// allowance for this member's own slowness.
	Timeout(k Link) time.Duration
	// Suspect reports whether a link has gone quiet.
	Suspect(k Link) bool
	// CaughtUp reports whether a link to a new parent can do without the old one.
	CaughtUp(k Link) bool
	// Reaches reports whether a link to a member is likely to work, and worth having.
	Reaches(p Peer) bool
	// Probing reports whether a probe of a member is under way.
	Probing(id ID) bool
	// Ready reports whether this member has what it takes to feed a child.
	Ready() bool
	// Planned reports whether the root lays the tree out, and is to be spared the probes
	// that others can answer.
	Planned() bool
}

// Member is one member's state. Its events must come one at a time. Their time is that
// since any fixed moment, and never runs backward.
type Member struct{ node node }

// New returns a member that is in no tree.
func New(cfg Config) *Member {
	return &Member{node{
		step:            &step{rand: cfg.Rand, net: cfg.Network},
		place:           newPlace(cfg.Self, cfg.Class),
		children:        children{max: cfg.MaxNeighbors, limit: cfg.MaxNeighbors},
		cache:           cache{self: cfg.Self.ID},
		keepFirstParent: cfg.KeepFirstParent,
	}}
}

// begin starts an event, which node.advance ends.
func (m *Member) begin(now time.Duration) (*node, *step) {
	s := m.node.step
	clear(s.effects)
	s.now, s.effects = now, s.effects[:0]
	return &m.node, s
}

// Join asks the rendezvous for the way into the group. It ends in Attached or BecameRoot.
// Only the first call counts.
func (m *Member) Join(now time.Duration) []Effect {
	n, _ := m.begin(now)
	if len(n.place.path) == 0 && !n.busy() {
		n.search = &search{cause: ByJoin, newcomer: &newcomer{began: now, hardToDial: hardToDial(n.place.self.Peer), alive: map[ID]int{}}}
		n.beginRound()
	}
	return n.advance()
}

// Leave is the paper's member leave. It asks the children to find other parents, and takes
// no more. Their links carry data until they have, which Status.HandedOver shows.
func (m *Member) Leave(now time.Duration) []Effect {
	n, s := m.begin(now)
	n.place.leaving, n.search, n.walk = true, nil, nil
	n.cancelAttempt()
	n.reserve.keepStandby(s, nil)
	n.reserve.endTry(s)
	n.children.closeGuests(s)
	n.succession.announce(s, &n.place, &n.children)
	s.emit(Effect{Kind: CallLeave})
	return n.advance()
}

// SetSelf takes the member's new addresses and reach, and tells those who pass them on.
func (m *Member) SetSelf(now time.Duration, self Peer) []Effect {
	n, s := m.begin(now)
	p := &n.place
	if samePeer(self, p.self.Peer) {
		return nil
	}
	p.update(self, p.self.Delay)
	if n.search != nil && n.search.newcomer != nil {
		n.search.newcomer.hardToDial = hardToDial(self)
	}
	if p.leaving {
		return nil
	}
	n.children.tell(s, p.message())
	if n.parents.present != nil {
		s.send(n.parents.present.link, &Message{Kind: MsgMoved, From: self})
	}
	if p.root {
		n.duty.refresh.Set(now, 0)
	}
	return n.advance()
}

// NewLink names a link that another member has made.
func (m *Member) NewLink() Link { return m.node.step.newLink() }

// LinkUp reports that a Dial has succeeded.
func (m *Member) LinkUp(now time.Duration, k Link) []Effect {
	n, s := m.begin(now)
	if u := n.reserve.find(k); u != nil {
		n.reserve.linkUp(s, n.place.self.Peer, u)
	} else if n.attempt.on(k) {
		n.attempt.send(s)
	}
	return n.advance()
}

// LinkDown reports that a link has ended, or that a Dial has failed.
func (m *Member) LinkDown(now time.Duration, k Link) []Effect {
	n, s := m.begin(now)
	parent := n.parents.present
	n.parents.forget(k)
	if n.attempt.on(k) {
		n.attempt.owned = false
		n.failAttempt(unanswered, nil)
	}
	switch c, idle := n.children.find(k), n.reserve.find(k); {
	case parent.is(k):
		n.replaceParent(parent.peer, ByRepair)
	case idle != nil:
		n.reserve.lose(s, idle)
	case c != nil:
		n.children.remove(c)
		n.childrenChanged()
	}
	return n.advance()
}

// Suspect reports that Network.Suspect has changed for a link. It never closes that link,
// whose message the caller may be about to pass on.
func (m *Member) Suspect(now time.Duration, k Link) []Effect {
	n, s := m.begin(now)
	switch parent := n.parents.present; {
	case !parent.is(k):
	case s.net.Suspect(k):
		s.emit(Effect{Kind: Suspected, Peer: parent.peer})
		n.replaceParent(parent.peer, ByRepair)
	case n.search != nil && n.search.cause != ByDeparture:
		n.search = nil
		n.schedule.granted(s, parent.peer.ID, n.parents.foster) // the search may have ended a walk
	}
	return n.advance()
}

// Retire closes the links to former parents, if the present one has caught up.
func (m *Member) Retire(now time.Duration) []Effect {
	n, s := m.begin(now)
	n.parents.retire(s, n.succession.giver)
	return s.effects
}

// Receive takes a message from a link that has not ended, or with link zero one that was
// posted. A message that is out of place is ignored.
func (m *Member) Receive(now time.Duration, k Link, msg *Message) []Effect {
	n, s := m.begin(now)
	switch c, idle := n.children.find(k), n.reserve.find(k); {
	case k == 0:
		if msg.Kind == MsgHint && msg.Peer != nil && n.place.root && !n.busy() && !s.net.Probing(msg.Peer.ID) {
			s.emit(Effect{Kind: Probe, Peer: *msg.Peer})
		}
	case c != nil:
		n.fromChild(c, msg)
	case n.attempt.on(k) && msg.Kind == MsgRefuse:
		n.failAttempt(declined, msg.Peers)
	case n.parents.present.is(k):
		n.fromParent(n.parents.present, msg)
	case n.attempt.on(k) && msg.Kind == MsgAccept && len(msg.Path) > 0:
		if n.place.mayAdopt(msg.Path) {
			n.becomeChild(n.attempt.via, msg, n.attempt.cause)
		} else {
			n.failAttempt(declined, nil)
		}
	case idle != nil && msg.Kind == MsgRefuse:
		s.close(k)
		n.reserve.lose(s, idle)
	case msg.Kind == MsgAttach && idle == nil && !n.attempt.on(k) && !n.parents.has(k):
		n.receiveAttach(k, msg)
	}
	return n.advance()
}

// maxListed is how many children an Info names: a guess at what fits into one packet.
const maxListed = 12

// Asked answers a probe, which asks about lost as well. It has no effects.
func (m *Member) Asked(now time.Duration, from Peer, lost ID) Info {
	n, s := m.begin(now)
	p := &n.place
	info := Info{Class: p.self.Class}
	if p.open(s) {
		tooDeep := len(p.path) >= MaxPath-1
		info.Root, info.Delay = &p.path[0].Peer, p.self.Delay
		info.Children = s.easiest(n.children.peers(slotted), maxListed)
		info.Room, info.Crowded = n.children.spare(p) > 0 && !tooDeep, n.children.crowded(p) || tooDeep
		info.BelowAsker, info.BelowLost = onPath(p.path, from.ID), onPath(p.path, lost)
	}
	n.cache.addFirstHand(s, from)
	return info
}

// Answered takes the outcome of a Probe, which is nil for silence. The caller passes on
// the answers to its own probes too, with a zero token: any may show another tree.
func (m *Member) Answered(now time.Duration, token uint64, a *Info) []Effect {
	n, s := m.begin(now)
	if a != nil && a.Root != nil {
		n.cache.add(s, s.sample(a.Children, cacheSample)...)
		n.compareRoots(a)
	}
	switch x := n.search; {
	case token == 0:
	case n.attempt != nil && token == n.attempt.probe:
		if a == nil {
			n.failAttempt(gone, nil)
		}
	case x != nil && x.cause == ByMerge && a != nil && a.Root != nil && !n.merger.yields(&n.place, *a.Root):
		x.answered(s, token, nil) // its root may be moving here
	case x != nil:
		x.answered(s, token, a)
	case n.walk != nil:
		n.walk.answered(n.walker(), token, a)
	case token == n.schedule.redirect && a != nil:
		n.move(Move{To: a, Cause: ByRedirect})
	}
	return n.advance()
}

// Listed takes the rendezvous's answer to a call, which is nil if there was none.
func (m *Member) Listed(now time.Duration, call EffectKind, r *Roster) []Effect {
	n, s := m.begin(now)
	if r != nil {
		n.cache.noteRoster(r)
	}
	switch x := n.search; {
	case call == CallRefresh && n.place.root:
		n.duty.called(s, r != nil)
		if r != nil {
			n.cache.add(s, r.Members...)
			probeRivals(s, r, &n.children)
		}
	case call != CallJoin || x == nil || x.newcomer == nil:
	case r == nil:
		x.retry.Set(now, s.jitter(joinRetry))
	case r.First:
		n.becomeRoot(ByJoin)
	default:
		x.newcomer.calling = false
		listed := slices.Concat(r.Roots, r.Members)
		slices.SortStableFunc(listed, byReach)
		n.cache.add(s, listed...)
		first := atMost(listed, firstChoices)
		x.askInTurn(s, first, listed[len(first):], n.patience())
	}
	return n.advance()
}

// Alive reports word by way of the rendezvous that a member is in a tree, though it does not
// answer: for a newcomer any member, and for a root another root.
func (m *Member) Alive(now time.Duration, id ID) []Effect {
	n, s := m.begin(now)
	if x := n.search; n.place.root {
		n.merger.noteStranger(s, id)
	} else if x != nil && x.newcomer != nil {
		x.newcomer.noteAlive(id, &x.round, x.rounds)
	}
	return n.advance()
}

// Deadline is when Tick is next due. It is the largest Duration if nothing waits.
func (m *Member) Deadline() time.Duration {
	n := &m.node
	timers := clock.Earliest(n.schedule.due, n.reserve.review, n.duty.refresh, n.duty.offer, n.merger.missing.retry)
	return min(timers, n.attempt.deadline(), n.search.deadline(), n.parents.deadline())
}

// Tick runs the timers that are due.
func (m *Member) Tick(now time.Duration) []Effect {
	n, s := m.begin(now)
	n.tickAttempt(s)
	n.tickSearch(s)
	n.parents.tick(s)
	n.tickSchedule(s)
	n.duty.tick(s, &n.place, &n.children, &n.cache, n.busy())
	n.merger.missing.tick(s, &n.place, &n.cache)
	n.advance()
	n.tickReserve(s) // last, so that it sees an attempt that this tick has begun
	return s.effects
}

// Check names an invariant that does not hold. That is a fault of this package, never of a peer.
func (m *Member) Check() error { return m.node.check() }
