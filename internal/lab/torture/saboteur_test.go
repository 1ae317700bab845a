package torture

import (
	"bytes"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// saboteur stands between the simulated members and the checkers, and makes a
// sound protocol look like a broken one. It knows nothing of the engine's inside.
type saboteur struct {
	wiring *sim.Config // what the simulator will call
	honest sim.Config  // what the checkers listen to
	sim    *sim.Sim    // nil until the run begins
}

// sabotaged runs a seed with a fault planted in it.
func sabotaged(seed uint64, plant func(*saboteur)) Result {
	var s saboteur
	r := newRun(seed, nil, func(cfg *sim.Config) {
		s.wiring, s.honest = cfg, *cfg
		plant(&s)
	})
	s.sim = r.sim
	return r.execute()
}

// deliveries hands the checkers what alter returns in place of each delivery.
func (s *saboteur) deliveries(alter func(*sim.Member, flood.Delivery) []flood.Delivery) {
	s.wiring.OnDelivery = func(m *sim.Member, d flood.Delivery) {
		d.Batch, d.Whole = bytes.Clone(d.Batch), bytes.Clone(d.Whole) // to be kept or changed
		for _, d := range alter(m, d) {
			s.honest.OnDelivery(m, d)
		}
	}
}

// datagrams is the same for datagrams.
func (s *saboteur) datagrams(alter func(wire.Datagram) []wire.Datagram) {
	s.wiring.OnDatagram = func(m *sim.Member, d *wire.Datagram) {
		for _, d := range alter(*d) {
			s.honest.OnDatagram(m, &d)
		}
	}
}

// after acts once the checkers have seen an event of the given kind.
func (s *saboteur) after(kind event.Kind, act func(*sim.Member, event.Event)) {
	next := s.wiring.OnEvent
	s.wiring.OnEvent = func(m *sim.Member, e event.Event) {
		if next(m, e); e.Kind == kind {
			act(m, e)
		}
	}
}

// lie runs each engine with other settings than the checkers are shown.
func (s *saboteur) lie(change func(*engine.Config)) {
	s.wiring.Configure = func(host int, cfg *engine.Config) {
		s.honest.Configure(host, cfg)
		shown := *cfg
		change(cfg)
		s.sim.After(0, func() {
			if m := s.sim.Member(host); m != nil && m.Node == shown.Self.Node {
				m.Config = shown
			}
		})
	}
}

// member returns the running member that is node, or nil.
func (s *saboteur) member(node wire.Node) *sim.Member {
	for _, m := range s.sim.Members() {
		if m.Node == node {
			return m
		}
	}
	return nil
}

func list[T any](items ...T) []T { return items }

func asGap(d flood.Delivery) flood.Delivery {
	return flood.Delivery{From: d.From, First: d.First, Last: d.Last, Lost: true}
}
