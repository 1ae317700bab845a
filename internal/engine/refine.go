package engine

import (
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/refine"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// refinement runs package refine as a service.
type refinement struct {
	service.Idle
	*refine.Refiner
	step      *service.Step
	tree      *tree
	messages  *flood.Service
	datagrams *Datagrams
	flush     *flood.Flush
}

func newRefinement(s *service.Step, cfg Config, t *tree, messages *flood.Service, datagrams *Datagrams, legacy *clock.Clock) *refinement {
	r := &refinement{step: s, tree: t, messages: messages, datagrams: datagrams}
	r.Refiner = refine.New(refine.Config{
		Self: cfg.Self.Node, Policy: cfg.Policy, Audience: cfg.Audience, Class: cfg.Class, Plan: cfg.Plan,
	}, t.Tree, refineHost{r}, legacy, s.Rand)
	return r
}

func (r *refinement) Settle(*service.Step) { r.Refiner.Settle() }
func (r *refinement) Tick(*service.Step)   { r.Refiner.Tick() }

func (r *refinement) Frame(_ *service.Step, k *service.Link, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Batch:
		r.Passed(k.ID, f.Origin.Node, f.Index)
	default:
		if k.Role != service.Private {
			r.HandleFrame(k.ID, f)
		}
	}
}

func (r *refinement) Hear(s *service.Step, news service.News) {
	switch n := news.(type) {
	case *service.Sent:
		if n.Batch > 0 {
			r.Passed(0, s.Self.Node, n.Batch)
		}
		r.Sent(n.Bytes, n.Full)
	case service.Happened:
		r.Observe(n.Event)
	case service.Computed:
		if plan, ok := n.Job.(*refine.Planning); ok {
			r.Planned(plan)
		}
	}
}

// refineHost turns the refiner's calls into the step's effects.
type refineHost struct{ r *refinement }

func (h refineHost) Send(id wire.Link, f wire.Frame) { h.r.step.Send(h.r.tree.link(id), f) }
func (h refineHost) Notify(e event.Event)            { h.r.step.Notify(e) }
func (h refineHost) Plan(p *refine.Planning)         { h.r.step.Tell(service.Compute{Job: p}) }
func (h refineHost) Distrust(late time.Duration)     { h.r.step.Tell(service.Distrust{Late: late}) }
func (h refineHost) Flushed(uint64) bool             { return h.r.flush.State() == flood.FlushDone }

func (h refineHost) SendPacket(to netip.AddrPort, f wire.Frame) {
	h.r.step.Tell(service.Packet{To: to, Frame: f})
}

func (h refineHost) Flush() uint64 {
	if h.r.flush != nil {
		h.r.flush.Cancel()
	}
	h.r.flush = new(flood.Flush)
	h.r.step.Tell(h.r.flush)
	return 0
}

func (h refineHost) Read(id wire.Link) refine.Reading {
	s, k, router := h.r.step, h.r.tree.link(id), h.r.datagrams.router
	stats := s.Links.Stats(k)
	return refine.Reading{
		Delay: s.Links.Delay(k), Idle: stats.MinRTT / 2,
		Backlog: max(h.r.messages.Backlog(s, k), router.Backlog(id)), Expiring: router.Expiring(id),
		Queue: stats.RTT - stats.MinRTT,
		Sent:  stats.Sent, Lost: stats.Lost, Received: stats.Received, DataOut: k.DataOut, DataIn: k.DataIn,
	}
}
