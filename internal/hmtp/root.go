package hmtp

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	// refreshInterval lets two refreshes fail before the rendezvous forgets.
	refreshInterval = 10 * time.Second
	refreshRetry    = time.Second
	refreshSample   = 8
)

// rootDuty is what a member does only as the root.
type rootDuty struct {
	refreshAt clock.Time
	offeredTo wire.Link // the child that was offered the role
}

func (t *Tree) becomeRoot(cause event.Cause) {
	t.cancelAttempt()
	t.releaseParent(true)
	t.closeAll(standby)
	t.search, t.walk, t.heirs = nil, nil, nil
	t.root, t.foster = true, false
	t.path.Restart()
	t.host.Notify(event.Event{Kind: event.BecameRoot, Cause: cause})
	t.announced = t.path.Path()
	t.childrenChanged() // new heirs, and so a new rootpath, for any children
	if cause == event.Join {
		// Soon enough to meet a group whose server had just restarted.
		t.refreshAt = t.clock.After(refreshRetry)
	} else {
		t.refresh()
	}
}

func (t *Tree) stepDown() {
	if t.root {
		t.root, t.rootDuty = false, rootDuty{}
		t.host.Register(&wire.Register{Op: wire.Resign, Self: t.cfg.Self})
	}
}

func (t *Tree) refresh() {
	if !t.root || t.leaving {
		return
	}
	sample := t.easiest(t.contacts(child, fosterChild), refreshSample)
	t.host.Register(&wire.Register{Op: wire.Refresh, Self: t.cfg.Self, Sample: sample})
	t.scout(t.sample(t.cache, 2))
}

// RefreshNow makes a root call the rendezvous at the next Tick.
func (t *Tree) RefreshNow() {
	if t.root {
		t.refreshAt = t.clock.After(0)
	}
}

// Registered takes the rendezvous's answer to req, or nil if there was none.
func (t *Tree) Registered(req *wire.Register, roster *wire.Roster) {
	if roster != nil && (req.Op < wire.Leave || req.Op == wire.Look) {
		t.noteRoster(roster)
	}
	switch {
	case req.Op == wire.Join:
		t.joinAnswered(roster)
	case req.Op != wire.Refresh || !t.root:
	case roster == nil:
		t.refreshAt = t.clock.After(t.jitter(refreshRetry))
	default:
		t.refreshAt = t.clock.After(refreshInterval)
		t.remember(roster.Members...)
		t.scoutRivals(roster)
	}
}

// scoutRivals probes other roots, and members too: a root may be out of reach.
func (t *Tree) scoutRivals(roster *wire.Roster) {
	if t.strangers.roots = nodes(roster.Roots); len(roster.Roots) == 0 {
		return
	}
	others := slices.DeleteFunc(slices.Clone(roster.Members), func(c wire.Contact) bool { return t.below(c.Node) != nil })
	for _, c := range slices.Concat(roster.Roots, t.easiest(others, enoughOpen)) {
		t.probe(c, 0, probeTries, func(*Answer) {})
	}
}

// MayInherit reports whether a member is as easy to dial as this root.
func (t *Tree) MayInherit(c wire.Contact) bool { return c.Reach <= t.cfg.Self.Reach }

// Handover offers the root role to a child. No link changes: one turns around.
func (t *Tree) Handover(link wire.Link) {
	if p := t.find(link); t.root && !t.Busy() && p != nil && p.relation == child && t.MayInherit(p.contact) {
		t.offeredTo = link
		t.host.Send(link, &wire.Handover{})
	}
}

func (t *Tree) receiveHandover() {
	if t.Busy() || t.foster || len(t.path.Path()) != 2 {
		return
	}
	p := t.parent
	t.parent, p.relation = nil, child
	t.carryDown(p)
	// The old root ignores the rootpath that this sends it; the Accept is its cue.
	t.becomeRoot(event.Handover)
	t.host.Send(p.link, &wire.Accept{Role: wire.Child, Path: t.rootpath()})
}

func (t *Tree) completeHandover(p *peer, f *wire.Accept) {
	if !t.root || t.Busy() || !p.below() || p.link != t.offeredTo || t.path.Receive(f.Path.Hops, true) {
		// Too late. The child is a root now, and the two trees must merge.
		t.close(p, false)
		t.childrenChanged()
		t.missMembers([]wire.Contact{p.contact})
		return
	}
	t.host.Carry(p.link, true)
	t.adoptParent(p, f, event.Handover)
}
