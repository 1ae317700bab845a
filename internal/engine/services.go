package engine

import (
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/census"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/service/presence"
	"github.com/yoidnet/overlay/internal/service/refinement"
	"github.com/yoidnet/overlay/internal/service/twin"
	"github.com/yoidnet/overlay/internal/wire"
)

// Services are what rides on a member's tree. Those that an application calls have a field.
type Services struct {
	Datagrams *datagram.Service
	Presence  *presence.Service
	Messages  *flood.Service
	Census    *census.Service
	Twin      *twin.Service

	refinement *refinement.Service
	all        []service.Service
	can        wire.Capabilities
}

// newServices lists the services, in the order in which they are told of events and
// asked for frames. Subscriptions and presence go before messages, so that whoever
// has read a message knows of all that its sender did before.
func newServices(s *service.Step, cfg Config) *Services {
	self, all := wire.Origin{ID: cfg.ID, Node: cfg.Self.Node}, new(Services)
	add(all, new(reading))
	all.Datagrams = add(all, datagram.New(datagram.Config{Self: self, MergeAbove: cfg.MergeAbove, LeakBudget: cfg.LeakBudget, Keys: cfg.Keys}))
	all.Presence = add(all, presence.New(wire.Member{Origin: self, Name: cfg.Name}, suspectAfter))
	all.Messages = add(all, flood.New(s, flood.Config{
		Self: self, RetainBytes: cfg.RetainBytes, RetainFor: cfg.RetainFor, StallTimeout: cfg.StallTimeout,
		Release: cfg.Release, Passive: cfg.Passive, History: cfg.History, Outside: cfg.Outside, Keys: cfg.Keys,
	}))
	all.Census = add(all, census.New(wire.Member{Origin: self, Name: cfg.Name}, all.Messages, all.Datagrams))
	all.Twin = add(all, twin.New(self))
	all.refinement = add(all, refinement.New(refinement.Config{
		Policy: cfg.Policy, Audience: cfg.Audience, Class: cfg.Class, Plan: cfg.Plan, Queues: queues{all},
	}))
	return all
}

func add[S service.Service](to *Services, s S) S {
	to.all, to.can = append(to.all, s), to.can|s.Capabilities()
	return s
}

func (all *Services) caughtUp(s *service.Step, k *service.Link) bool {
	return !slices.ContainsFunc(all.all, func(part service.Service) bool { return !part.CaughtUp(s, k) })
}

func (all *Services) drained(s *service.Step) bool {
	return !slices.ContainsFunc(all.all, func(part service.Service) bool { return !part.Drained(s) })
}
