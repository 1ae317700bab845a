package nat

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Both are guesses.
const (
	maxReferrers        = 32
	maxRepliesPerSecond = 32
)

// Knocker finds somebody to carry each knock, and answers those for this member. What
// it asks of the rendezvous is bounded: one call a tick for its own knocks, and
// maxRepliesPerSecond for those of others. The zero value is ready.
type Knocker struct {
	referrers []referrer  // the latest last
	listed    []wire.Node // by the rendezvous, in its last answer

	introduce []wire.Contact // to be knocked at by one call, when the timer is due
	insist    bool
	timer     clock.Timer

	replies      int // to insistent knocks, since repliesSince
	repliesSince clock.Time
}

// referrer is a member that has answered a probe, with the children that it named.
type referrer struct {
	addr     netip.AddrPort
	children []wire.Node
}

// Answered is told of every answer to a probe.
func (kn *Knocker) Answered(a *service.Answer) {
	if len(a.Info.Children) == 0 {
		return
	}
	kn.referrers = slices.DeleteFunc(kn.referrers, func(r referrer) bool { return r.addr == a.Addr })
	if len(kn.referrers) == maxReferrers {
		kn.referrers = slices.Delete(kn.referrers, 0, 1)
	}
	kn.referrers = append(kn.referrers, referrer{a.Addr, Nodes(a.Info.Children)})
}

// Listed is told of every roster.
func (kn *Knocker) Listed(r *wire.Roster) { kn.listed = Nodes(slices.Concat(r.Roots, r.Members)) }

// Route is the links that may carry a knock. Either may be nil.
type Route struct {
	// Toward is known to lead to the member.
	Toward *service.Link
	Parent *service.Link
}

// Knock asks a member to open its NAT or firewall. With insist, one that the rendezvous
// lists is also asked to reply through it.
func (kn *Knocker) Knock(s *service.Step, to wire.Node, by Route, insist bool) {
	if by.Parent == nil && slices.Contains(kn.listed, to) {
		if len(kn.introduce) < wire.MaxContacts {
			kn.introduce = append(kn.introduce, wire.Contact{Node: to})
		}
		kn.insist = kn.insist || insist
		kn.timer.Set(s.Now, 0)
	}
	f := &wire.Knock{From: s.Self, To: to}
	switch referrer := kn.referrerOf(to); {
	case by.Toward != nil:
		s.Send(by.Toward, f)
	case referrer.IsValid():
		s.Tell(service.Packet{To: referrer, Frame: f})
	case by.Parent != nil: // it may be a sibling, or a former neighbour of the parent
		s.Send(by.Parent, f)
	}
}

func (kn *Knocker) referrerOf(n wire.Node) netip.AddrPort {
	for _, r := range slices.Backward(kn.referrers) {
		if slices.Contains(r.children, n) {
			return r.addr
		}
	}
	return netip.AddrPort{}
}

// Pass sends on a knock for another member. Its count of hops ends it on a loop.
func Pass(s *service.Step, f *wire.Knock, by Route) {
	if by.Toward != nil && f.Hops < wire.MaxRootpath {
		next := *f
		next.Hops++
		s.Send(by.Toward, &next)
	}
}

// Punch answers a knock for this member, which replies to an insistent one only if it is in a tree.
func (kn *Knocker) Punch(s *service.Step, f *wire.Knock, inTree bool) {
	for _, addr := range f.From.Addrs {
		s.Tell(service.Packet{To: addr, Frame: &wire.Punch{From: s.Self.Node}})
	}
	if s.Now-kn.repliesSince >= time.Second {
		kn.replies, kn.repliesSince = 0, s.Now
	}
	// The limit keeps a replayed knock from turning into a flood of calls.
	if f.Insist && inTree && kn.replies < maxRepliesPerSecond {
		kn.replies++
		introduce(s, []wire.Contact{{Node: f.From.Node}}, &wire.Knock{From: s.Self, Reply: true})
	}
}

// Tick has the rendezvous carry the knocks that have gathered.
func (kn *Knocker) Tick(s *service.Step) {
	if kn.timer.Due(s.Now) {
		introduce(s, kn.introduce, &wire.Knock{From: s.Self, Insist: kn.insist})
		kn.introduce, kn.insist = nil, false
		kn.timer.Stop()
	}
}

// Deadline is when Tick is next due.
func (kn *Knocker) Deadline() clock.Time { return kn.timer.Deadline() }

func introduce(s *service.Step, to []wire.Contact, f *wire.Knock) {
	s.Tell(service.Register{Request: &wire.Register{Op: wire.Introduce, Self: s.Self, Sample: to, Knock: f}})
}
