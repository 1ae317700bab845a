package hmtp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// A probe opens the prober's NAT. A Knock, carried by somebody whom the other
// member already talks to, makes that one send a Punch, which opens its own NAT
// and shows where it can be reached. The probe is then repeated to that address,
// and the link is dialled there. If only the prober is dialable, this reverses
// the connection; if neither is, it punches a hole.

const (
	maxReferrers        = 32
	maxRepliesPerSecond = 32
)

type puncher struct {
	referrers []referrer  // the latest last
	listed    []wire.Node // by the rendezvous, in its last answer

	introduce   []wire.Contact // to be knocked up by one call, at introduceAt
	insist      bool
	introduceAt clock.Time

	replies      int // to insistent knocks, since repliesSince
	repliesSince clock.Time
}

// referrer is a member that has answered a probe, with the children that it named.
type referrer struct {
	addr     netip.AddrPort
	children []wire.Node
}

func (t *Tree) noteReferrer(a *Answer) {
	if len(a.Info.Children) == 0 {
		return
	}
	t.referrers = slices.DeleteFunc(t.referrers, func(r referrer) bool { return r.addr == a.Addr })
	if len(t.referrers) == maxReferrers {
		t.referrers = slices.Delete(t.referrers, 0, 1)
	}
	t.referrers = append(t.referrers, referrer{a.Addr, nodes(a.Info.Children)})
}

func nodes(contacts []wire.Contact) []wire.Node {
	list := make([]wire.Node, len(contacts))
	for i, c := range contacts {
		list[i] = c.Node
	}
	return list
}

// Knock asks a member to open its NAT or firewall for a dial that follows.
func (t *Tree) Knock(c wire.Contact) { t.knock(c, false) }

func (t *Tree) knock(c wire.Contact, insist bool) {
	if t.parent == nil && slices.Contains(t.listed, c.Node) {
		if len(t.introduce) < wire.MaxContacts {
			t.introduce = append(t.introduce, wire.Contact{Node: c.Node})
		}
		t.insist, t.introduceAt = t.insist || insist, t.clock.After(0)
	}
	f := &wire.Knock{From: t.cfg.Self, To: c.Node}
	if t.passKnock(f) {
		return
	}
	for _, r := range slices.Backward(t.referrers) {
		if slices.Contains(r.children, c.Node) {
			t.host.SendPacket(r.addr, f)
			return
		}
	}
	if t.parent != nil { // it may be a sibling, or a former neighbour of the parent
		t.host.Send(t.parent.link, f)
	}
}

// passKnock sends a knock on if it is for a neighbour or an ancestor.
func (t *Tree) passKnock(f *wire.Knock) bool {
	for _, p := range t.peers {
		if p.contact.Node == f.To && p.up && !p.suspect {
			t.host.Send(p.link, f)
			return true
		}
	}
	if t.parent == nil || t.parent.suspect || !t.path.Contains(f.To) {
		return false
	}
	t.host.Send(t.parent.link, f)
	return true
}

func (t *Tree) tickIntroductions() {
	if t.clock.Due(&t.introduceAt) {
		knock := &wire.Knock{From: t.cfg.Self, Insist: t.insist}
		t.host.Register(&wire.Register{Op: wire.Introduce, Self: t.cfg.Self, Sample: t.introduce, Knock: knock})
		t.introduce, t.insist = nil, false
	}
}

func (t *Tree) receiveKnock(f *wire.Knock) {
	switch {
	case f.To != 0 && f.To != t.self():
		if next := *f; f.Hops < wire.MaxRootpath {
			next.Hops++
			t.passKnock(&next)
		}
	case f.Reply:
		t.noteAlive(f.From.Node)
	default:
		for _, addr := range f.From.Addrs {
			t.host.SendPacket(addr, &wire.Punch{From: t.self()})
		}
		if f.Insist && t.open() && t.mayReply() {
			t.host.Register(&wire.Register{
				Op: wire.Introduce, Self: t.cfg.Self, Sample: []wire.Contact{{Node: f.From.Node}},
				Knock: &wire.Knock{From: t.cfg.Self, Reply: true},
			})
		}
	}
}

// mayReply keeps a replayed knock from turning into a flood of calls.
func (t *Tree) mayReply() bool {
	if t.clock.Now-t.repliesSince >= time.Second {
		t.replies, t.repliesSince = 0, t.clock.Now
	}
	t.replies++
	return t.replies <= maxRepliesPerSecond
}

func (t *Tree) receivePunch(from netip.AddrPort, f *wire.Punch) {
	for _, p := range t.probes {
		if p.to.Node == f.From {
			t.sendProbeTo(p, from)
		}
	}
}
