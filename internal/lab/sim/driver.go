package sim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// driver runs one member's engine, as package yoid does on real links. Whoever
// calls the engine must call settle afterwards.
type driver struct {
	member   *Member
	sim      *Sim
	engine   *engine.Engine // nil once the member is gone, like the next two
	services *engine.Services
	links    map[wire.Link]*end
	tickAt   time.Duration // of the one tickEngine task that counts, or clock.Never

	// What the last engine calls left to do.
	dirty    []*end
	events   []event.Event
	computed []service.Job
	settling bool // settle is under way
	again    bool // and must go round once more
}

func (d *driver) start(m *Member) {
	*d = driver{member: m, sim: m.sim, links: map[wire.Link]*end{}, tickAt: clock.Never}
	d.engine = engine.New(m.Config, effects{d}, d.sim.now)
	d.services = d.engine.Services
	d.settle()
}

func (d *driver) stop() { d.engine, d.services, d.links = nil, nil, nil }

func (d *driver) alive() bool { return d.engine != nil }

// now reads the machine's clock for the engine, and tells the engine if it has jumped.
func (d *driver) now() clock.Time {
	now, doubtful := d.member.machine.read(d.sim.now)
	if doubtful && d.alive() {
		d.services.Messages.DistrustClock()
	}
	return now
}

// step lets the application call a service. The effects are applied in settle.
func (d *driver) step() *service.Step { return d.engine.Step(d.now()) }

func (d *driver) handleTimer(t *task) {
	switch now := d.sim.now; {
	case t.kind == tickEngine:
		if now < d.tickAt {
			return // superseded by an earlier one
		}
		d.tickAt = clock.Never
		if d.engine.Deadline() <= d.now() {
			d.engine.Tick(d.now())
		}
	case t.kind == answerRegister:
		d.engine.Registered(d.now(), t.frame.(*wire.Register), t.roster)
	case t.end.closed:
		return
	case t.kind == wakeEnd:
		t.end.wake()
	case t.kind == expireEnd:
		t.end.expire()
	}
	d.settle()
}

func (d *driver) handlePacket(t *task) {
	switch t.kind {
	case carrySegment:
		d.receiveSegment(t)
	case carryClose:
		if e := t.end.peer; e.driver == d && !e.closed {
			e.fail(t.graceful)
		}
	default:
		if see := d.sim.cfg.OnFrame; see != nil {
			see(int(t.from), d.member, t.frame)
		}
		d.engine.HandlePacket(d.now(), address(int(t.from)), t.frame)
	}
	d.settle()
}

// settle does all that engine calls have left to do. Observers may call back
// into the member, which only makes the loop go round again.
func (d *driver) settle() {
	d.again = true
	machine := &d.member.machine
	if d.settling || machine.paused {
		return
	}
	d.settling = true
	for d.alive() && !machine.paused && d.again {
		d.round()
	}
	d.settling = false
	if d.alive() {
		d.check()
		d.scheduleTick()
	}
}

func (d *driver) round() {
	d.engine.Apply()
	d.again = false
	for _, j := range d.computed {
		d.engine.Computed(d.now(), j)
	}
	d.computed = nil
	d.report()
	d.member.app.serve()
	if d.alive() {
		d.engine.Apply()
	}
	for i := 0; i < len(d.dirty) && d.alive(); i++ {
		d.dirty[i].pump()
		d.again = true // pulling data may have lifted push-back
	}
	d.dirty = d.dirty[:0]
}

// scheduleTick turns the engine's deadline, which is on the machine's clock, into true time.
func (d *driver) scheduleTick() {
	if at, now := d.engine.Deadline(), d.sim.now; at != clock.Never && now+at-d.now() < d.tickAt {
		d.tickAt = now + max(at-d.now(), 0)
		d.sim.agenda.push(d.tickAt, &task{kind: tickEngine, driver: d})
	}
}

// check panics, so that the step at fault is on the stack and no test can miss it.
// A paused member may be in the middle of a step.
func (d *driver) check() {
	if d.sim.cfg.Unchecked || d.member.machine.paused {
		return
	}
	if err := d.engine.Check(); err != nil {
		panic(fmt.Errorf("at %v the member on host %d has broken an invariant: %w", d.sim.now, d.member.Host, err))
	}
}

func (d *driver) report() {
	for i := 0; i < len(d.events) && d.alive(); i++ {
		e := d.events[i]
		if e.Kind == event.Left {
			d.closeLinks(true)
			d.member.Crash()
		}
		if d.sim.cfg.OnEvent != nil {
			d.sim.cfg.OnEvent(d.member, e)
		}
	}
	d.events = d.events[:0]
}

func (d *driver) closeLinks(graceful bool) {
	for _, link := range slices.Sorted(maps.Keys(d.links)) {
		d.links[link].close(graceful)
	}
}
