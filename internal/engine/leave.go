package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// handOverTimeout is how long children get to find other parents. Those still
// there are cut off, and repair as after a crash.
const handOverTimeout = 3 * time.Second

// partingTimeout is how long senders outside the group get to collect their
// answers. The last member's are the only word that a message arrived.
const partingTimeout = time.Second

type stage uint8

const (
	staying     stage = iota
	draining          // until the group has everything that this member has
	handingOver       // until the children have other parents
	gone
)

type departure struct {
	stage    stage
	ticket   uint64
	deadline clock.Time
}

// Leave starts a graceful departure, which ends with event.Left.
func (e *Engine) Leave(now clock.Time) {
	if e.enter(now); e.departure.stage != staying {
		return
	}
	e.log.Abandon()
	e.departure = departure{stage: draining, ticket: e.log.Flush()}
	for _, k := range e.intakes() {
		e.host.Send(k.id, &wire.Leaving{})
		e.departure.deadline = max(e.departure.deadline, e.clock.After(partingTimeout+e.timeout(k.id)))
	}
	e.settle()
}

func (e *Engine) advanceDeparture() {
	e.advanceParting()
	d := &e.departure
	if d.stage == draining && e.count(forIntake) == 0 && (!e.joined || !e.Unflushed() && !e.log.Owes() || e.log.Flushed(d.ticket)) {
		d.stage, d.deadline = handingOver, e.clock.After(handOverTimeout+e.timeout(0))
		e.tree.Leave()
	}
	if d.stage == handingOver && e.tree.HandedOver() {
		e.depart(true)
	}
}

func (e *Engine) tickDeparture() {
	switch {
	case !e.clock.Due(&e.departure.deadline):
	case e.departure.stage == draining:
		for _, k := range e.intakes() {
			e.giveUp(k)
		}
		e.settle()
	default:
		e.depart(false)
	}
}

func (e *Engine) depart(graceful bool) {
	e.departure = departure{stage: gone}
	for _, k := range e.links {
		e.host.Close(k.id, graceful)
	}
	e.host.Notify(event.Event{Kind: event.Left})
}

// Relays reports whether some member may depend on this one for messages of others.
func (e *Engine) Relays() bool { return e.log.Relays() }
