package hmtp

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// This file is the child's side of a link.

const (
	// dialPatience is on top of the round trips of a handshake. The member
	// dialled has just answered a probe, so it is more likely slow than dead.
	dialPatience = 3 * time.Second
	doubtAfter   = 200 * time.Millisecond
	// Where one member leaves, others do. So its child gives up this many overdue
	// candidates without a probe: it is still fed, and its parent is waiting.
	maxAbandoned = 2
	// overlap is the longest that a former parent is kept. It outlasts the
	// detection of a dead link, so a suspect one holds its place until then.
	overlap = 6 * time.Second
	// standbyDelay lets a moving rootpath come to rest before a handshake is spent.
	standbyDelay = 200 * time.Millisecond
	standbyRetry = 10 * time.Second
)

// attempt is the one Attach that a member may have outstanding.
type attempt struct {
	peer     *peer
	request  wire.Attach
	cause    event.Cause
	deadline clock.Time
	doubtAt  clock.Time // when an answer is overdue
	failed   func(try []wire.Contact)
}

// Move asks a member for a child's slot: a free one, or that of displace, who
// is then told to move below this member. The old parent stays if that fails.
func (t *Tree) Move(to *Answer, displace wire.Node, cause event.Cause) {
	// A second link to the parent would make it close the first, and it might then have neither.
	if !t.Busy() && t.parent != nil && (t.foster || to.Contact.Node != t.parent.contact.Node) {
		t.attach(to, wire.Attach{Want: wire.Child, Displace: displace}, cause, func([]wire.Contact) {})
	}
}

// Swap is a Move in which displace is told to take this member's old slot.
func (t *Tree) Swap(to *Answer, displace wire.Node, cause event.Cause) {
	if !t.Busy() && t.parent != nil {
		request := wire.Attach{Want: wire.Child, Displace: displace, Instead: new(t.parent.contact)}
		t.attach(to, request, cause, func([]wire.Contact) {})
	}
}

func (t *Tree) attach(to *Answer, request wire.Attach, cause event.Cause, failed func([]wire.Contact)) {
	request.From, request.To = t.cfg.Self, to.Contact.Node
	a := &attempt{request: request, cause: cause, failed: failed}
	t.attempt = a
	patience := dialPatience + 6*to.RTT + t.host.Timeout(0)
	if s := t.search; s != nil {
		patience += dialPatience * time.Duration(min(s.failedLinks, maxFailedLinks)) // the path may be that slow
	}
	switch s := t.first(standby); {
	case t.parent != nil && t.parent.contact.Node == request.To && t.foster && request.Want == wire.Child:
		a.peer = t.parent
	case t.Trying() != 0 && t.trying.contact.Node == request.To:
		a.peer, t.trying.relation = t.trying, candidate
	case s != nil && s.contact.Node == request.To && s.up:
		a.peer, s.relation = s, candidate
		if to.Info == nil { // not probed: it may have died with the parent
			patience = 2 * t.host.Timeout(s.link)
		}
	default:
		a.peer = t.dial(to.Nearest(), candidate)
		a.peer.contact = to.Contact
	}
	a.deadline, a.doubtAt = t.clock.After(patience), t.clock.After(doubtAfter+6*to.RTT+t.host.Timeout(0))
	if a.peer.up {
		t.sendAttach()
	}
}

// tickAttempt tells a slow member from a dead one by a probe, since an orphan
// cannot afford all of dialPatience on each of a run of dead ones.
func (t *Tree) tickAttempt() {
	a := t.attempt
	switch {
	case a == nil:
	case t.clock.Due(&a.deadline):
		t.noteFailedLink()
		t.failAttempt(nil)
	case !t.clock.Due(&a.doubtAt):
	case t.search != nil && t.search.cause == event.Departure && t.search.abandoned < maxAbandoned:
		t.search.abandoned++
		t.askAfresh()
		t.failAttempt(nil)
	default:
		t.probe(a.peer.contact, 0, probeTries, func(answer *Answer) {
			if answer == nil && t.attempt == a {
				t.askAfresh()
				t.failAttempt(nil)
			}
		})
	}
}

func (t *Tree) sendAttach() {
	a := t.attempt
	t.host.Send(a.peer.link, &a.request)
	t.host.Carry(a.peer.link, true) // the marks go at once, so catch-up comes with the Accept
}

func (t *Tree) cancelAttempt() {
	if a := t.attempt; a != nil && a.peer.relation == candidate && t.Owns(a.peer.link) {
		t.close(a.peer, true)
	}
	t.attempt = nil
}

func (t *Tree) failAttempt(try []wire.Contact) {
	a := t.attempt
	t.cancelAttempt()
	t.standbyAt = t.clock.After(standbyDelay)
	a.failed(try)
	t.advanceSearch()
}

func (t *Tree) receiveRefuse(p *peer, f *wire.Refuse) {
	switch {
	case t.attempt != nil && t.attempt.peer == p:
		t.failAttempt(f.Try)
	case p.relation == tentative:
		t.close(p, true)
	case p.relation == standby:
		t.close(p, true)
		t.standbyAt = t.clock.After(standbyRetry)
	}
}

func (t *Tree) receiveAccept(p *peer, f *wire.Accept) {
	switch {
	case p == t.parent:
		t.setFoster(f.Role != wire.Child)
		if !t.foster && t.attempt != nil && t.attempt.peer == p {
			t.attempt, t.walk = nil, nil
		}
	case f.Path == nil:
	case p.relation == candidate:
		if len(f.Path.Hops) >= wire.MaxRootpath || t.path.Receive(f.Path.Hops, true) {
			t.failAttempt(nil)
			return
		}
		cause := t.attempt.cause
		t.attempt = nil
		t.adoptParent(p, f, cause)
	case p.below() || p.link == t.offeredTo:
		t.completeHandover(p, f)
	}
}

// adoptParent finishes a switch whose rootpath has passed the loop check.
func (t *Tree) adoptParent(p *peer, f *wire.Accept, cause event.Cause) {
	t.releaseParent(false)
	t.stepDown()
	t.parent, p.relation, t.bequest = p, parent, bequest{}
	t.search, t.walk, t.walks, t.walkAt = nil, nil, 0, 0
	t.path.SetDelay(t.host.Delay(p.link))
	t.host.Notify(event.Event{Kind: event.Attached, Peer: p.contact.Node, Cause: cause})
	t.setFoster(f.Role != wire.Child)
	if cause == event.Join && !t.cfg.KeepFirstParent {
		t.walkAt = t.clock.After(0)
	}
	t.pathChanged(f.Path)
	t.noteParent(cause)
	t.childrenChanged()
	t.RetireLinks()
}

func (t *Tree) setFoster(foster bool) {
	if t.foster = foster; t.lodges() {
		t.walkAt = 0
		if foster {
			t.walkAt = t.clock.After(lodgeFor)
		} else {
			t.lodging = 0
		}
	} else if foster && t.walkAt == 0 {
		// Orphans of one parent should not all ask for the same slot at once.
		t.walkAt = t.clock.After(t.jitter(50 * time.Millisecond))
	}
}

// releaseParent is the "make" of make-before-break: the link goes on carrying data.
func (t *Tree) releaseParent(asRoot bool) {
	if p := t.parent; p != nil {
		t.host.Send(p.link, &wire.Detach{AsRoot: asRoot})
		t.parent, p.relation, p.closeAt = nil, formerParent, t.clock.After(overlap)
		p.oldPath = t.announced
	}
}

// carryDown opens a link to a child. If that was an ancestor a moment ago, as after
// a takeover, it closes a cycle with the link to the former parent.
func (t *Tree) carryDown(child *peer) {
	t.host.Carry(child.link, false)
	for _, p := range t.peers {
		wasAbove := func(h wire.Hop) bool { return h.Contact.Node == child.contact.Node }
		if p.relation == formerParent && slices.ContainsFunc(p.oldPath, wasAbove) {
			t.host.Encloses(child.link, p.link)
		}
	}
}

// RetireLinks is the "break": it closes the links to former parents once the
// present one has caught up.
func (t *Tree) RetireLinks() {
	latest := cmp.Or(t.parent, t.bequest.giver)
	for i := len(t.peers) - 1; i >= 0; i-- {
		p := t.peers[i]
		if p.relation == formerParent && !p.suspect && latest != nil && p != latest && (!t.Owns(latest.link) || t.host.CaughtUp(latest.link)) {
			t.close(p, true)
		}
	}
}

func (t *Tree) tickFormerParents() {
	for i := len(t.peers) - 1; i >= 0; i-- {
		if p := t.peers[i]; t.clock.Due(&p.closeAt) {
			t.close(p, false)
		}
	}
}

func (t *Tree) receiveRootpath(f *wire.Rootpath) {
	tooDeep := len(f.Hops) >= wire.MaxRootpath
	if !tooDeep && !t.path.Receive(f.Hops, false) {
		t.pathChanged(f)
		return
	}
	p := t.parent
	if !tooDeep {
		t.host.Notify(event.Event{Kind: event.LoopBroken, Peer: p.contact.Node})
	}
	t.parent, t.heirs = nil, nil
	t.close(p, false)
	if t.attempt != nil && t.attempt.peer == p {
		t.attempt = nil
	}
	t.search = nil
	t.replaceParent(p.contact, event.Repair)
}

func (t *Tree) pathChanged(f *wire.Rootpath) {
	t.heirs = f.Heirs
	if last := f.Hops[len(f.Hops)-1].Contact; last.Node == t.parent.contact.Node {
		t.parent.contact = last // it may have moved
	}
	t.remember(f.Hops[0].Contact)
	t.remember(f.Heirs...)
	t.standbyAt = t.clock.After(standbyDelay)
	// A change of heirs alone concerns only the root's children.
	if path := t.path.Path(); !slices.EqualFunc(path, t.announced, sameHop) {
		t.announced = path
		t.announcePath()
	}
}

func sameHop(a, b wire.Hop) bool {
	return sameContact(a.Contact, b.Contact) && a.Stamp == b.Stamp && a.Delay == b.Delay
}

// Remeasure tells the subtree if the delay to the parent has changed markedly.
func (t *Tree) Remeasure() {
	if t.parent == nil || t.path.Looped() {
		return
	}
	path := t.path.Path()
	told, now := path[len(path)-1].Delay, t.host.Delay(t.parent.link)
	if (now - told).Abs() > told/8+sameDistance/2 {
		t.path.SetDelay(now)
		t.announced = t.path.Path()
		t.announcePath()
	}
}

func (t *Tree) receiveRedirect(f *wire.Redirect) {
	if t.Busy() {
		return
	}
	if f.To == nil { // the parent is overloaded: any place is better, and soon
		if s := t.first(standby); s != nil && s.up && !s.suspect {
			t.attach(&Answer{Contact: s.contact}, wire.Attach{Want: wire.Foster}, event.Shedding, func([]wire.Contact) {})
		}
		return
	}
	t.walkAt = t.clock.After(t.patience()) // if the move fails, this is a foster child
	t.Probe(*f.To, func(a *Answer) {
		if a != nil {
			t.Move(a, 0, event.Redirect)
		}
	})
}

// standbyChoice is the grandparent, or for a child of the root the first heir.
func (t *Tree) standbyChoice() (wire.Contact, bool) {
	path := t.path.Path()
	switch {
	case t.parent == nil || t.leaving || t.path.Looped():
	case len(path) > 2:
		return path[len(path)-3].Contact, true
	case len(t.heirs) > 0 && t.heirs[0].Node != t.self():
		return t.heirs[0], true
	}
	return wire.Contact{}, false
}

func (t *Tree) keepStandby() {
	if t.attempt != nil {
		return // its outcome sets the timer again
	}
	c, wanted := t.standbyChoice()
	wanted = wanted && t.Reaches(c)
	if s := t.first(standby); s != nil {
		if wanted && s.contact.Node == c.Node {
			return
		}
		t.close(s, true)
	}
	if wanted {
		t.Knock(c)
		t.dial(c, standby)
	}
}

// jitter returns a random duration from d/2 to 3d/2.
func (t *Tree) jitter(d time.Duration) time.Duration {
	return d/2 + time.Duration(t.rand.Int64N(int64(d)))
}
