package tree

import (
	"net/netip"
	"slices"

	"github.com/yoidnet/overlay/hmtp"
	"github.com/yoidnet/overlay/internal/engine/nat"
	"github.com/yoidnet/overlay/internal/engine/probe"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// Packet takes a frame that came outside any link.
func (t *Tree) Packet(s *service.Step, from netip.AddrPort, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Probe:
		if f.To == s.Self.Node {
			s.Tell(service.Packet{To: from, Frame: t.describe(s, f)})
		}
	case *wire.Info:
		who, a := t.net.probes.Answer(s.Now, f)
		if a != nil {
			t.answered(s, who, a)
		}
	case *wire.Hint:
		t.apply(s, t.member.Receive(s.Now, 0, message(f)))
	case *wire.Knock:
		t.knocked(s, f)
	case *wire.Punch:
		t.net.probes.Punched(s, f.From, from)
	}
}

func (t *Tree) describe(s *service.Step, f *wire.Probe) *wire.Info {
	info := infoOut(t.member.Asked(s.Now, peer(f.From), hmtp.ID(f.Lost)), f.Nonce)
	t.view.renew(t.member)
	if info.Root != nil {
		info.Place = t.net.services.Place(s)
	}
	if info.Place != nil && !f.Optional {
		// A walk needs only the last step, and a newcomer's thin link takes many answers.
		info.Place.Path = info.Place.Path[len(info.Place.Path)-1:]
	}
	return info
}

func (t *Tree) probeForMember(s *service.Step, e hmtp.Effect) {
	r := probe.Request[asker]{To: contact(e.Peer), Lost: wire.Node(e.Lost), For: asker{member: e.Token}}
	if e.Kind == hmtp.Scout {
		r.Manner = probe.Scout
	}
	t.probe(s, r)
}

// probeFor spares a service the wait for a member that is unlikely to be reached, unless
// this one has no good place to choose from.
func (t *Tree) probeFor(s *service.Step, p service.Probe) {
	r := probe.Request[asker]{To: p.To, Manner: probe.Skip, For: asker{service: p.Token}}
	switch reaches := t.view.Reaches(p.To); {
	case p.Optional && reaches:
		r.Manner = probe.Glance
	case !p.Optional && (reaches || t.view.status.Desperate || len(t.view.rootpath) == 0):
		r.Manner = probe.Retry
	}
	t.probe(s, r)
}

func (t *Tree) probe(s *service.Step, r probe.Request[asker]) {
	sent := t.net.probes.Start(s, r, t.member.Patience())
	if sent && r.To.Reach != wire.Open {
		t.knock(s, r.To.Node, false)
	}
}

func (t *Tree) tickProbes(s *service.Step) {
	retried, failed := t.net.probes.Tick(s, t.member.Patience())
	for _, c := range retried { // silence from a member that looks dialable may be its firewall's
		t.knock(s, c.Node, t.needsWordOf(c.Node))
	}
	for _, who := range failed {
		t.answered(s, who, nil)
	}
}

// answered ends a probe. The member hears every answer, since any may show another tree.
func (t *Tree) answered(s *service.Step, who asker, a *service.Answer) {
	if a != nil {
		t.knocker.Answered(a)
	}
	if a != nil && a.Info.Place != nil {
		t.net.planned = a.Info.Place.Planned
	}
	t.apply(s, t.member.Answered(s.Now, who.member, infoIn(a)))
	if who.service != 0 {
		s.Tell(service.Probed{Token: who.service, Answer: a})
	}
}

func (t *Tree) knock(s *service.Step, to wire.Node, insist bool) {
	t.knocker.Knock(s, to, t.route(to), insist)
}

func (t *Tree) knocked(s *service.Step, f *wire.Knock) {
	switch {
	case f.To != 0 && f.To != s.Self.Node:
		nat.Pass(s, f, t.route(f.To))
	case !f.Reply:
		t.knocker.Punch(s, f, len(t.view.rootpath) > 0 && s.Stage < service.HandingOver && t.net.Ready())
	case t.needsWordOf(f.From.Node):
		t.apply(s, t.member.Alive(s.Now, hmtp.ID(f.From.Node)))
	}
}

// route knows the way to a member at the other end of any link, and to an ancestor.
func (t *Tree) route(to wire.Node) nat.Route {
	parent, _ := t.view.Parent()
	r := nat.Route{Parent: parent.Link}
	for n := range t.member.Neighbors() {
		if k := t.net.link(n.Link); wire.Node(n.Peer.ID) == to && !k.Suspect {
			r.Toward = k
			return r
		}
	}
	above := slices.ContainsFunc(t.view.rootpath, func(h wire.Hop) bool { return h.Contact.Node == to })
	if above && r.Parent != nil && !r.Parent.Suspect {
		r.Toward = r.Parent
	}
	return r
}
