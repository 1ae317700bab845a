package tree

import (
	"time"

	"github.com/yoidnet/overlay/hmtp"
	"github.com/yoidnet/overlay/internal/engine/nat"
	"github.com/yoidnet/overlay/internal/engine/probe"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// Services is what the tree asks of those that ride on it. Asking changes nothing.
type Services interface {
	// Begun reports whether this member has a message log to share.
	Begun() bool
	// CaughtUp reports whether every service can do without the former parent.
	CaughtUp(s *service.Step, k *service.Link) bool
	// Place describes this member to one that probes it. It may be nil.
	Place(s *service.Step) *wire.Place
}

// asker is who waits for a probe: a service, the member, or with neither token nobody.
type asker struct {
	service service.Token
	member  uint64
}

// network implements [hmtp.Network]. It keeps nothing of a link but hmtp's name for it,
// from the Dial or the Attach until the link ends or hmtp closes it.
type network struct {
	step     *service.Step
	services Services
	names    service.PerLink[hmtp.Link]
	probes   probe.Prober[asker]
	planned  bool // as the last Place in an answer said
}

// link returns nil for link zero.
func (n *network) link(name hmtp.Link) *service.Link {
	for _, e := range n.names {
		if *e.State == name {
			return e.Link
		}
	}
	return nil
}

// name returns zero for a link that is not the tree's.
func (n *network) name(k *service.Link) hmtp.Link {
	if name := n.names.Find(k); name != nil {
		return *name
	}
	return 0
}

func (n *network) Delay(k hmtp.Link) time.Duration   { return n.step.Links.Delay(n.link(k)) }
func (n *network) Timeout(k hmtp.Link) time.Duration { return n.step.Links.Timeout(n.link(k)) }
func (n *network) Suspect(k hmtp.Link) bool          { return n.link(k).Suspect }
func (n *network) CaughtUp(k hmtp.Link) bool         { return n.services.CaughtUp(n.step, n.link(k)) }
func (n *network) Reaches(p hmtp.Peer) bool          { return nat.Reaches(n.step.Self, contact(p)) }
func (n *network) Probing(id hmtp.ID) bool           { return n.probes.Probing(wire.Node(id)) }
func (n *network) Ready() bool                       { return n.services.Begun() }
func (n *network) Planned() bool                     { return n.planned }
