// Package hmtp keeps one member's place in a shared tree, after the Host
// Multicast Tree Protocol (Zhang, Jamin and Zhang): joining as a foster child,
// walking to the closest parent, leaving, repair, root succession and merging.
//
// The package is pure. It decides which links exist; what they carry is not its
// concern.
package hmtp

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/loopdetect"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Host carries out the tree's effects and answers its questions about links.
// It must not call back into the tree.
type Host interface {
	Dial(addrs []netip.AddrPort) wire.Link
	Send(link wire.Link, f wire.Frame)
	Close(link wire.Link, graceful bool)
	SendPacket(to netip.AddrPort, f wire.Frame)
	Register(req *wire.Register)
	Notify(e event.Event)

	// Carry lets data flow on a link, which leads toward the root or away.
	Carry(link wire.Link, towardRoot bool)
	// Encloses says that a child's subtree holds the other end of a link to a former parent.
	Encloses(child, former wire.Link)
	// CaughtUp reports whether a link to a new parent has delivered its backlog.
	CaughtUp(link wire.Link) bool
	// Begun reports whether this member has a message log to share.
	Begun() bool
	// Delay is a link's one-way delay.
	Delay(link wire.Link) time.Duration
	// Timeout is how long an answer on a link may take. For link zero it is
	// just the allowance for this member's own slowness.
	Timeout(link wire.Link) time.Duration
	// Place describes this member to one that probes it. It may be nil.
	Place() *wire.Place
}

// Config describes a member.
type Config struct {
	Self         wire.Contact
	MaxNeighbors int
	Class        wire.Class
	// KeepFirstParent skips the walk of a newcomer that got a place at once.
	KeepFirstParent bool
}

// Tree is one member's view of the tree.
type Tree struct {
	cfg   Config
	host  Host
	clock *clock.Clock
	rand  *rand.Rand

	path      *loopdetect.Detector
	announced []wire.Hop     // the path that the children were last sent
	heirs     []wire.Contact // as told by the parent if that is the root, or by this root
	limit     int            // MaxNeighbors, or less after shedding

	peers   []*peer // one per link, oldest first
	parent  *peer
	foster  bool // of the parent
	root    bool
	leaving bool

	attempt *attempt
	lodging wire.Node
	trying  *peer
	search  *search
	walk    *walk
	walkAt  clock.Time
	walks   int  // in a row that left this member a foster child
	planned bool // the root plans the tree, and is spared the probes that others can answer

	standbyAt clock.Time
	rootDuty
	bequest   bequest
	lost      lostMembers
	rival     rival
	strangers strangers
	prober
	puncher
	reach
	cache []wire.Contact
}

// relation is what the member at the other end of a link is to this one.
type relation uint8

const (
	candidate relation = iota // asked to be the parent
	parent
	formerParent // still carries data until the new one has caught up
	standby      // would be the parent in a repair
	tentative    // may become the parent, after a trial
	child
	fosterChild
	formerChild // has another place, and will close the link
	successor   // a former child that became a root
	guest       // keeps this member as its standby
)

type peer struct {
	link     wire.Link
	contact  wire.Contact
	relation relation
	up       bool
	suspect  bool
	closeAt  clock.Time // the latest that a former parent is kept
	oldPath  []wire.Hop // this member's rootpath through a former parent
}

func (p *peer) below() bool { return p.relation == child || p.relation == fosterChild }

// New returns a member that is in no tree. Join starts it.
func New(cfg Config, host Host, clk *clock.Clock, rnd *rand.Rand) *Tree {
	t := &Tree{cfg: cfg, host: host, clock: clk, rand: rnd, path: loopdetect.New(cfg.Self), limit: cfg.MaxNeighbors}
	t.path.SetClass(cfg.Class)
	return t
}

func (t *Tree) self() wire.Node { return t.cfg.Self.Node }

func (t *Tree) find(link wire.Link) *peer {
	for _, p := range t.peers {
		if p.link == link {
			return p
		}
	}
	return nil
}

func (t *Tree) first(r relation) *peer {
	for _, p := range t.peers {
		if p.relation == r {
			return p
		}
	}
	return nil
}

func (t *Tree) count(r relation) (n int) {
	for _, p := range t.peers {
		if p.relation == r {
			n++
		}
	}
	return n
}

// contacts lists the peers of the given relations, in that order.
func (t *Tree) contacts(relations ...relation) (list []wire.Contact) {
	for _, r := range relations {
		for _, p := range t.peers {
			if p.relation == r && len(list) < wire.MaxContacts {
				list = append(list, p.contact)
			}
		}
	}
	return list
}

func (t *Tree) dial(c wire.Contact, r relation) *peer {
	p := &peer{link: t.host.Dial(c.Addrs), contact: c, relation: r}
	t.peers = append(t.peers, p)
	return p
}

func (t *Tree) forget(p *peer) {
	t.peers = slices.DeleteFunc(t.peers, func(other *peer) bool { return other == p })
}

func (t *Tree) close(p *peer, graceful bool) {
	t.forget(p)
	t.host.Close(p.link, graceful)
}

// closeAll gracefully closes the links of the given relations.
func (t *Tree) closeAll(relations ...relation) {
	for _, r := range relations {
		for p := t.first(r); p != nil; p = t.first(r) {
			t.close(p, true)
		}
	}
}

// LinkUp reports that a dial succeeded.
func (t *Tree) LinkUp(link wire.Link) {
	p := t.find(link)
	if p == nil {
		return
	}
	p.up = true
	switch p.relation {
	case standby:
		t.host.Send(link, &wire.Attach{From: t.cfg.Self, To: p.contact.Node, Want: wire.Standby})
	case tentative:
		t.host.Send(link, &wire.Attach{From: t.cfg.Self, To: p.contact.Node, Want: wire.Tentative})
	default:
		t.sendAttach()
	}
}

// LinkDown reports that a link is gone, or that a dial failed.
func (t *Tree) LinkDown(link wire.Link) {
	p := t.find(link)
	if p == nil {
		return
	}
	t.forget(p)
	wasParent := p == t.parent
	if wasParent {
		t.parent = nil // before a failed attempt's successor looks at it
	}
	if t.attempt != nil && t.attempt.peer == p {
		t.noteFailedLink()
		t.failAttempt(nil)
	}
	switch {
	case wasParent:
		t.replaceParent(p.contact, event.Repair)
	case p.relation == standby:
		t.standbyAt = t.clock.After(standbyRetry)
	case p.below() || p == t.bequest.via:
		t.childrenChanged()
	}
}

// Suspect reports that a link has gone quiet, or that it has come back. It never
// closes that link, whose frame the caller may be about to handle.
func (t *Tree) Suspect(link wire.Link, suspect bool) {
	p := t.find(link)
	if p == nil {
		return
	}
	p.suspect = suspect
	switch {
	case p != t.parent:
	case suspect:
		t.host.Notify(event.Event{Kind: event.Suspected, Peer: p.contact.Node})
		t.replaceParent(p.contact, event.Repair)
	case t.search != nil && t.search.cause != event.Departure:
		t.search = nil
	}
}

// HandleFrame takes a frame of the tree protocol; it ignores others.
func (t *Tree) HandleFrame(link wire.Link, f wire.Frame) {
	p := t.find(link)
	if f, ok := f.(*wire.Attach); ok {
		t.receiveAttach(link, p, f)
		return
	}
	if p == nil {
		return
	}
	switch f := f.(type) {
	case *wire.Accept:
		t.receiveAccept(p, f)
	case *wire.Refuse:
		t.receiveRefuse(p, f)
	case *wire.Detach:
		t.receiveDetach(p, f)
	case *wire.Knock:
		t.receiveKnock(f)
	case *wire.Moved:
		t.receiveMoved(p, f)
	}
	if p != t.parent {
		return
	}
	switch f := f.(type) {
	case *wire.Rootpath:
		t.receiveRootpath(f)
	case *wire.Leaving:
		t.receiveLeaving(p, f)
	case *wire.Redirect:
		t.receiveRedirect(f)
	case *wire.Handover:
		t.receiveHandover()
	}
}

// Tick runs the tree's timers.
func (t *Tree) Tick() {
	t.tickProbes()
	t.tickAttempt()
	t.tickSearch()
	t.tickFormerParents()
	if t.clock.Due(&t.walkAt) {
		t.walkFromRoot()
	}
	if t.clock.Due(&t.standbyAt) {
		t.keepStandby()
	}
	if t.clock.Due(&t.refreshAt) {
		t.refresh()
	}
	if t.clock.Due(&t.lost.retryAt) {
		t.retryLost()
	}
	t.tickReach()
	t.tickIntroductions()
}
