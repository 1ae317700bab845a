package engine

import (
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/refinement"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// tree runs package hmtp in the engine's steps.
type tree struct {
	*hmtp.Tree
	step      *service.Step
	services  *Services
	neighbors []service.Neighbor
}

func newTree(s *service.Step, cfg Config, legacy *clock.Clock) *tree {
	t := &tree{step: s}
	t.Tree = hmtp.New(hmtp.Config{
		Self: cfg.Self, MaxNeighbors: cfg.MaxNeighbors, Class: cfg.Class, KeepFirstParent: cfg.Policy != nil && cfg.Policy.Traits().KeepsFirstParent,
	}, treeHost{t}, legacy, s.Rand)
	return t
}

// link also finds one whose dial is still among the step's effects.
func (t *tree) link(id wire.Link) *service.Link {
	if k := t.step.Links.Find(id); k != nil {
		return k
	}
	for _, e := range t.step.Effects {
		if dial, ok := e.News.(service.Dial); ok && dial.Link.ID == id {
			return dial.Link
		}
	}
	for _, n := range t.neighbors { // its end is being told
		if n.Link.ID == id {
			return n.Link
		}
	}
	return &service.Link{ID: id}
}

func (t *tree) Join(*service.Step)        { t.Tree.Join() }
func (t *tree) Leave(*service.Step)       { t.Tree.Leave() }
func (t *tree) Tick(*service.Step)        { t.Tree.Tick() }
func (t *tree) Settle(*service.Step)      { t.RetireLinks() }
func (t *tree) SetSelf(s *service.Step)   { t.Tree.SetSelf(s.Self) }
func (t *tree) Deadline() clock.Time      { return clock.Never }
func (t *tree) Check(*service.Step) error { return nil }

func (t *tree) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	if attach, ok := f.(*wire.Attach); k.Role == service.Private || ok && (attach.Want == wire.Fetch || attach.Want == wire.Inject) {
		return
	}
	t.HandleFrame(k.ID, f)
	if k.Role == service.Unclaimed && t.Idle(k.ID) {
		s.Tell(service.Assign{Link: k, Role: service.Reserve})
	}
}

func (t *tree) Packet(s *service.Step, from netip.AddrPort, f wire.Frame) {
	if probe, ok := f.(*wire.Probe); ok && probe.Optional {
		s.Tell(refinement.Glanced{})
		if t.services.refinement.Strained(s) {
			return
		}
	}
	t.HandlePacket(from, f)
}

func (t *tree) LinkChanged(_ *service.Step, k *service.Link, c service.Change) {
	switch c {
	case service.Connected:
		t.LinkUp(k.ID)
	case service.Suspected, service.Trusted:
		t.Suspect(k.ID, k.Suspect)
	case service.Closed, service.Lost:
		t.LinkDown(k.ID)
	}
}

func (t *tree) Hear(s *service.Step, news service.News) {
	switch n := news.(type) {
	case service.Registered:
		if n.Roster != nil || n.Request.Op != wire.Look {
			t.Registered(n.Request, n.Roster)
		}
	case service.Probe:
		probe := t.Probe
		if n.Optional {
			probe = t.Glance
		}
		probe(n.To, func(a *hmtp.Answer) { s.Tell(service.Probed{Token: n.Token, Answer: (*service.Answer)(a)}) })
	case service.Move:
		switch to := (*hmtp.Answer)(n.To); {
		case n.Lodge:
			t.Lodge(to, n.Cause)
		case n.Swap:
			t.Swap(to, n.Displace, n.Cause)
		default:
			t.Move(to, n.Displace, n.Cause)
		}
	case service.Try:
		t.Try(n.To.Contact, (*hmtp.Answer)(n.To).Nearest())
	case service.EndTry:
		t.EndTry()
	case service.Shed:
		t.Shed(n.Link.ID)
	case service.Regain:
		t.Regain()
	case service.Handover:
		t.Handover(n.Link.ID)
	case service.Rewalk:
		t.Rewalk()
	case service.Remeasure:
		t.Remeasure()
	case service.Refresh:
		t.RefreshNow()
	}
}

func (t *tree) Parent() (service.Neighbor, bool) {
	for _, n := range t.Neighbors() {
		if n.Parent {
			return n, true
		}
	}
	return service.Neighbor{}, false
}

func (t *tree) Neighbors() []service.Neighbor {
	i := 0
	for n := range t.Tree.Neighbors() {
		if i == len(t.neighbors) {
			t.neighbors = append(t.neighbors, service.Neighbor{Link: t.link(n.Link)})
		} else if t.neighbors[i].Link.ID != n.Link {
			t.neighbors[i].Link = t.link(n.Link)
		}
		t.neighbors[i].Contact, t.neighbors[i].Parent, t.neighbors[i].Foster = n.Contact, n.Parent, n.Foster
		i++
	}
	t.neighbors = t.neighbors[:i]
	return t.neighbors
}

func (t *tree) Trying() *service.Link { return t.step.Links.Find(t.Tree.Trying()) }

// treeHost turns the tree's calls into the step's effects.
type treeHost struct{ t *tree }

func (h treeHost) Dial(addrs []netip.AddrPort) wire.Link {
	return h.t.step.Dial(addrs, service.Reserve).ID
}
func (h treeHost) Send(id wire.Link, f wire.Frame)  { h.t.step.Send(h.t.link(id), f) }
func (h treeHost) Register(req *wire.Register)      { h.t.step.Tell(service.Register{Request: req}) }
func (h treeHost) Notify(e event.Event)             { h.t.step.Notify(e) }
func (h treeHost) Begun() bool                      { return h.t.services.Messages.Begun() }
func (h treeHost) Delay(id wire.Link) time.Duration { return h.t.step.Links.Delay(h.t.link(id)) }
func (h treeHost) Place() *wire.Place               { return h.t.services.refinement.Place(h.t.step) }
func (h treeHost) CaughtUp(id wire.Link) bool       { return h.t.services.caughtUp(h.t.step, h.t.link(id)) }

func (h treeHost) SendPacket(to netip.AddrPort, f wire.Frame) {
	h.t.step.Tell(service.Packet{To: to, Frame: f})
}

func (h treeHost) Close(id wire.Link, graceful bool) {
	if graceful {
		h.t.step.Close(h.t.link(id))
	} else {
		h.t.step.GiveUp(h.t.link(id))
	}
}

func (h treeHost) Carry(id wire.Link, towardRoot bool) {
	role := service.Down
	if towardRoot {
		role = service.Up
	}
	h.t.step.Tell(service.Assign{Link: h.t.link(id), Role: role})
}

func (h treeHost) Encloses(child, former wire.Link) {
	h.t.step.Tell(service.Loop{A: h.t.link(child), B: h.t.link(former)})
}

func (h treeHost) Timeout(id wire.Link) time.Duration {
	if id == 0 {
		return h.t.step.Links.Timeout(nil)
	}
	return h.t.step.Links.Timeout(h.t.link(id))
}
