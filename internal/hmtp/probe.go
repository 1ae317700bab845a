package hmtp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	probeTries    = 3
	probePatience = 800 * time.Millisecond
	maxProbes     = 256 // outstanding; more fail at once
	maxSent       = 24  // packets of one probe
	maxListed     = 12  // children in an Info
	cacheSize     = 32
)

// Answer is what a probe found out.
type Answer struct {
	Contact wire.Contact
	Info    *wire.Info
	RTT     time.Duration
	Addr    netip.AddrPort // that answered first; perhaps none of the contact's
}

// Nearest returns the contact with only the address that answered.
func (a *Answer) Nearest() wire.Contact {
	if a.Info == nil {
		return a.Contact
	}
	return wire.Contact{Node: a.Contact.Node, Addrs: []netip.AddrPort{a.Addr}}
}

type prober struct {
	probes []*probe
	serial uint64
}

// A probe's nonce says which packet of which probe an Info answers.
type probe struct {
	serial       uint64
	to           wire.Contact
	lost         wire.Node
	optional     bool
	sent         []sentProbe
	tried, tries int
	retryAt      clock.Time
	done         func(*Answer)
}

type sentProbe struct {
	to netip.AddrPort
	at clock.Time
}

// Probe measures the round trip to a member and asks about its place. Later,
// done gets the answer, or nil if there was none.
func (t *Tree) Probe(c wire.Contact, done func(*Answer)) {
	tries := probeTries
	if desperate := t.foster && t.walks > 0 || len(t.path.Path()) == 0; !t.Reaches(c) && !desperate {
		tries = 0
	}
	t.probe(c, 0, tries, done)
}

// Glance is a Probe for a caller who can do without the answer. It is sent only
// once, and a member whose link is busy ignores it.
func (t *Tree) Glance(c wire.Contact, done func(*Answer)) {
	p := &probe{to: c, optional: true, done: done}
	if t.Reaches(c) {
		p.tries = 1
	}
	t.startProbe(p)
}

func (t *Tree) probe(c wire.Contact, lost wire.Node, tries int, done func(*Answer)) {
	t.startProbe(&probe{to: c, lost: lost, tries: tries, done: done})
}

func (t *Tree) startProbe(p *probe) {
	t.serial++
	p.serial = t.serial
	t.probes = append(t.probes, p)
	if len(t.probes) > maxProbes || p.to.Node == t.self() || p.tries == 0 {
		p.tries, p.retryAt = 0, t.clock.After(0)
		return
	}
	t.sendProbe(p)
}

func (t *Tree) probing(n wire.Node) bool {
	return slices.ContainsFunc(t.probes, func(p *probe) bool { return p.to.Node == n })
}

// patience is how long a probe waits in all. It grows with this member's own
// distance and slowness.
func (t *Tree) patience() time.Duration {
	if t.parent != nil {
		return probePatience + t.host.Timeout(t.parent.link)
	}
	if s := t.search; s != nil && s.cause == event.Join && s.round > 2 {
		// On a thin link, the answers to one round can be too late for it and the next.
		return 4*probePatience + t.host.Timeout(0)
	}
	return probePatience + t.host.Timeout(0)
}

func (t *Tree) sendProbe(p *probe) {
	for _, addr := range p.to.Addrs {
		t.sendProbeTo(p, addr)
	}
	// Silence from a member that looks dialable may be its firewall's.
	if again := p.tried > 0; again || hardToDial(p.to) {
		joining, rival := t.search != nil && t.search.cause == event.Join, t.root && slices.Contains(t.strangers.roots, p.to.Node)
		t.knock(p.to, again && (joining || rival))
	}
	p.tried++
	wait := t.patience() / probeTries
	if p.optional {
		wait = t.patience()
	} else if p.tries == 1 {
		wait = 3 * t.patience() // nobody waits for a scout
	}
	p.retryAt = t.clock.After(wait)
}

func (t *Tree) sendProbeTo(p *probe, addr netip.AddrPort) {
	if len(p.sent) < maxSent {
		nonce := p.serial*maxSent + uint64(len(p.sent))
		p.sent = append(p.sent, sentProbe{addr, t.clock.Now})
		t.host.SendPacket(addr, &wire.Probe{Nonce: nonce, From: t.cfg.Self, To: p.to.Node, Lost: p.lost, Optional: p.optional})
	}
}

func (t *Tree) tickProbes() {
	var failed []*probe
	t.probes = slices.DeleteFunc(t.probes, func(p *probe) bool {
		if !t.clock.Due(&p.retryAt) {
			return false
		}
		if p.tried < p.tries {
			t.sendProbe(p)
			return false
		}
		failed = append(failed, p)
		return true
	})
	for _, p := range failed {
		p.done(nil)
	}
}

// HandlePacket takes a packet from another member.
func (t *Tree) HandlePacket(from netip.AddrPort, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Probe:
		if f.To == t.self() {
			t.host.SendPacket(from, t.describe(f))
			t.rememberFirstHand(f.From)
		}
	case *wire.Info:
		t.receiveInfo(f)
	case *wire.Hint:
		t.receiveHint(f)
	case *wire.Knock:
		t.receiveKnock(f)
	case *wire.Punch:
		t.receivePunch(from, f)
	}
}

func (t *Tree) describe(f *wire.Probe) *wire.Info {
	info := &wire.Info{Nonce: f.Nonce, Class: t.cfg.Class}
	if !t.open() {
		return info
	}
	info.Root = &t.path.Path()[0].Contact
	info.Children = t.easiest(t.contacts(child), maxListed)
	info.Room, info.Crowded = t.Spare() > 0, t.crowded()
	if len(t.path.Path()) >= wire.MaxRootpath-1 {
		info.Room, info.Crowded = false, true
	}
	info.BelowAsker, info.BelowLost = t.path.Contains(f.From.Node), t.path.Contains(f.Lost)
	// A walk needs only the last step, and a newcomer's thin link takes many answers.
	if info.Place = t.host.Place(); info.Place != nil && !f.Optional {
		info.Place.Path = info.Place.Path[len(info.Place.Path)-1:]
	}
	return info
}

func (t *Tree) receiveInfo(f *wire.Info) {
	packet, serial := int(f.Nonce%maxSent), f.Nonce/maxSent
	at := slices.IndexFunc(t.probes, func(p *probe) bool { return p.serial == serial })
	if at < 0 || packet >= len(t.probes[at].sent) {
		return
	}
	p := t.probes[at]
	t.probes = slices.Delete(t.probes, at, at+1)
	a := &Answer{Contact: p.to, Info: f, RTT: t.clock.Now - p.sent[packet].at, Addr: p.sent[packet].to}
	if f.Place != nil {
		t.planned = f.Place.Planned
	}
	t.noteReferrer(a)
	t.remember(t.sample(f.Children, 2)...)
	t.compareRoots(a)
	p.done(a)
}

// remember adds to the member cache, which is the way back into the group when
// ancestors and rendezvous fail. Newcomers replace old entries at random.
func (t *Tree) remember(contacts ...wire.Contact) {
	for _, c := range contacts {
		switch {
		case c.Node == t.self() || slices.ContainsFunc(t.cache, func(k wire.Contact) bool { return k.Node == c.Node }):
		case len(t.cache) < cacheSize:
			t.cache = append(t.cache, c)
		default:
			t.cache[t.rand.IntN(cacheSize)] = c
		}
	}
}

// sample picks up to n contacts at random.
func (t *Tree) sample(from []wire.Contact, n int) []wire.Contact {
	from = slices.Clone(from)
	if len(from) <= n {
		return from
	}
	for i := range n {
		j := i + t.rand.IntN(len(from)-i)
		from[i], from[j] = from[j], from[i]
	}
	return from[:n]
}
