package torture

import (
	"runtime/debug"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	// patience is how long a healed group may take to meet every guarantee.
	patience = time.Minute
	// maxSteps, far beyond any healthy run, stops one in which members spin.
	maxSteps = 20_000_000
)

// run is one seed in progress. It drives the clock, and passes what members report
// to the parts that act on it or judge it.
type run struct {
	actor
	seed uint64

	cast      *cast
	workload  *workload
	datagrams *datagramLoad
	storm     *storm

	reads *readChecker
	sends *sendChecker
	tree  *treeChecker
}

// newRun prepares a seed. Each of rigs may change how the simulator is wired to
// the checkers, which is where tests plant their faults.
func newRun(seed uint64, t *trace, rigs ...func(*sim.Config)) *run {
	d := newDice(seed)
	known := &record{plan: drawPlan(d), trace: t, byNode: map[wire.Node]*member{}}
	r := &run{actor: actor{known, d}, seed: seed, reads: &readChecker{known}, sends: &sendChecker{known}, tree: &treeChecker{record: known}}
	r.datagrams = &datagramLoad{actor: r.actor}
	r.cast = &cast{actor: r.actor, datagrams: r.datagrams}
	r.workload = &workload{actor: r.actor, cast: r.cast, sends: r.sends}
	r.storm = &storm{actor: r.actor, cast: r.cast, workload: r.workload}

	cfg := r.simConfig()
	for _, rig := range rigs {
		rig(&cfg)
	}
	r.sim = sim.New(cfg)
	for host := range r.plan.members + r.plan.spare {
		if r.plan.natOneIn > 0 && r.oneIn(r.plan.natOneIn) {
			r.sim.Translate(host)
		}
	}
	return r
}

func (r *run) simConfig() sim.Config {
	side := r.plan.diameter * 5 / 7 // of a square with that diagonal
	cfg := sim.Config{
		Network:    sim.NewPlane(r.plan.outsideHost()+1, side, r.seed),
		Seed:       r.seed,
		Jitter:     r.plan.jitter,
		Encode:     r.plan.encode,
		Configure:  r.cast.configure,
		OnEvent:    r.onEvent,
		OnDelivery: r.onDelivery,
		OnDatagram: r.datagrams.delivered,
	}
	if r.trace != nil && r.trace.frames {
		cfg.OnFrame = r.traceFrame
	}
	return cfg
}

func (r *run) execute() (result Result) {
	defer func() {
		if cause := recover(); cause != nil {
			r.fail(NoPanic, "%v\n%s", cause, debug.Stack())
		}
		result = Result{Seed: r.seed, Violation: r.violation, Counts: r.counts}
	}()
	for host := range r.plan.members {
		r.sim.At(r.upTo(r.plan.joinSpan), func() { r.cast.start(host) })
	}
	r.workload.schedule()
	r.datagrams.schedule()
	r.workload.scheduleOutsider()
	r.storm.schedule()
	r.advance(max(r.plan.stormTo, r.plan.joinSpan))
	r.storm.heal()
	r.await(r.pending)
	// A tree that only looks whole would not carry these.
	r.workload.lastWords()
	r.await(r.pending)
	r.checkCensus()
	r.checkPresence()
	r.checkClasses()
	r.checkSubscriptions()
	return result
}

// advance runs the clock, and looks at every member once a second.
func (r *run) advance(to time.Duration) {
	for r.violation == nil && r.sim.Now() < to {
		limit := min(to, r.sim.Now().Truncate(time.Second)+time.Second)
		for r.violation == nil && r.sim.Step(limit) {
			if r.sim.Steps() > maxSteps {
				r.fail(Progress, "the group is still busy after %d packets and timers", maxSteps)
			}
		}
		if limit%time.Second == 0 {
			r.inspect()
		}
	}
}

// await runs a healed group until it owes nothing.
func (r *run) await(owed func() *Violation) {
	for deadline := r.sim.Now() + patience; r.violation == nil; {
		r.advance(r.sim.Now() + time.Second/2)
		pending := owed()
		if pending == nil {
			return
		}
		if r.sim.Now() >= deadline {
			r.fail(pending.Check, "%s, %v after the last fault", pending.Detail, patience)
		}
	}
}

func (r *run) inspect() {
	for _, m := range r.everyone {
		r.tree.checkLimits(m)
		r.sends.checkStop(m)
	}
	if err := r.sim.Err(); err != nil {
		r.fail(Bounded, "%v", err)
	}
	r.weather.watch(r.sim)
}

func (r *run) onEvent(who *sim.Member, e event.Event) {
	m, peer := r.byNode[who.Node], r.byNode[e.Peer]
	r.traceEvent(m, e, peer)
	switch e.Kind {
	case event.Joined:
		r.joined(m)
		r.workload.runJob(m)
	case event.Attached:
		r.tree.attached(m, peer)
	case event.BecameRoot:
		r.tree.becameRoot(m, e.Cause == event.Join)
	case event.LoopBroken:
		r.tree.brokeLoop(m, peer)
	case event.Left:
		r.sends.left(m)
	}
	r.counts.addEvent(e)
}

func (r *run) onDelivery(who *sim.Member, d flood.Delivery) {
	m := r.byNode[who.Node]
	r.reads.delivered(m, d)
	if !d.Lost && r.violation == nil {
		r.workload.maybeReply(m)
	}
}
