package torture

import (
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	// patience is how long a healed group may take to meet every guarantee.
	patience = time.Minute
	// maxSteps, far beyond any healthy run, stops one in which members spin.
	maxSteps = 20_000_000
)

// run is one seed in progress.
type run struct {
	plan
	dice
	seed  uint64
	sim   *sim.Sim
	trace *trace // nil unless somebody reads it

	everyone  []*member // that ever started
	outside   *member   // the sender that is none of them, if any
	byNode    map[wire.Node]*member
	streams   []*stream
	datagrams []*sentDatagram
	workload  workload
	weather   weather
	loops     []*loop

	counts    Counts
	violation *Violation
}

// member is what the checkers know of one stay of a host.
type member struct {
	*sim.Member
	joined    bool
	joinedAt  time.Duration
	leaving   bool
	job       bool          // sends one message and leaves
	answers   bool          // from its receive loop
	heldSince time.Duration // when it was last seen able to send

	strandedUntil time.Duration // from the rendezvous, by an outage of its own

	root   bool
	uplink *uplink // nil without a parent

	lagging  bool // reads slowly or not at all, just now
	lagged   bool // has ever
	stopped  bool // has ever stopped reading
	receipts []receipt
	stream   *stream // nil until it publishes
	flushes  int     // under way
	vouched  uint64  // the last message that a Flush has ended for
	watches  bool
	listener
}

func (m *member) String() string { return fmt.Sprintf("host %d", m.Host) }

// staying reports whether the member runs and means to go on.
func (m *member) staying() bool { return m.Alive() && !m.leaving }

// newRun prepares a seed. Each of rigs may change how the simulator is wired to
// the checkers, which is where tests plant their faults.
func newRun(seed uint64, t *trace, rigs ...func(*sim.Config)) *run {
	d := newDice(seed)
	r := &run{plan: drawPlan(d), dice: d, seed: seed, trace: t, byNode: map[wire.Node]*member{}}
	cfg := sim.Config{
		Network: sim.NewPlane(r.outsideHost()+1, r.diameter*5/7, seed),
		Seed:    seed, Jitter: r.jitter, Encode: r.encode,
		Configure:  r.configure,
		OnEvent:    r.onEvent,
		OnDelivery: r.onDelivery,
		OnDatagram: r.onDatagram,
	}
	if t != nil && t.frames {
		cfg.OnFrame = r.traceFrame
	}
	for _, rig := range rigs {
		rig(&cfg)
	}
	r.sim = sim.New(cfg)
	for host := range r.members + r.spare {
		if r.natOneIn > 0 && r.oneIn(r.natOneIn) {
			r.sim.Translate(host)
		}
	}
	return r
}

func (r *run) execute() (result Result) {
	defer func() {
		if cause := recover(); cause != nil {
			r.fail(NoPanic, "%v\n%s", cause, debug.Stack())
		}
		result = Result{Seed: r.seed, Violation: r.violation, Counts: r.counts}
	}()
	for host := range r.members {
		r.sim.At(r.upTo(r.joinSpan), func() { r.start(host) })
	}
	r.scheduleWorkload()
	r.scheduleDatagrams()
	r.scheduleOutsider()
	r.scheduleFaults()
	r.advance(max(r.stormTo, r.joinSpan))
	r.heal()
	r.await(r.pending)
	// A tree that only looks whole would not carry these.
	r.lastWords()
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

func (r *run) start(host int) *member {
	m := &member{Member: r.sim.Start(host)}
	r.everyone, r.byNode[m.Node] = append(r.everyone, m), m
	r.counts.Members++
	r.note("%v starts as %v", m, m.Node)
	r.subscribeAtRandom(m)
	m.answers = r.answering && r.oneIn(r.members/4+1)
	if r.slowJobs {
		m.JobTime = r.span(time.Millisecond, 5*time.Second)
	}
	if m.watches = r.watchers && r.oneIn(4); m.watches {
		m.Watch(true)
	}
	return m
}

func (r *run) onEvent(who *sim.Member, e event.Event) {
	m, peer := r.byNode[who.Node], r.byNode[e.Peer]
	r.traceEvent(m, e, peer)
	switch e.Kind {
	case event.Joined:
		r.joined(m)
		r.runJob(m)
	case event.Attached:
		r.attached(m, peer)
	case event.BecameRoot:
		r.becameRoot(m, e.Cause == event.Join)
	case event.LoopBroken:
		r.counts.Loops++
		r.brokeLoop(m, peer)
	case event.Left:
		r.left(m)
	case event.Shed:
		r.counts.Sheds++
	case event.Fetched:
		r.counts.Fetches++
	}
	switch {
	case e.Cause == event.Repair:
		r.counts.Repairs++
	case e.Cause == event.Refine:
		r.counts.Moves++
	case e.Cause == event.Handover && e.Kind == event.BecameRoot:
		r.counts.Handovers++
	case e.Cause == event.Merge:
		r.counts.Merges++
	case e.Cause == event.Succession && e.Kind == event.BecameRoot:
		r.counts.Successions++
	}
}

func (r *run) fail(check Check, format string, args ...any) {
	if r.violation == nil {
		r.violation = &Violation{Check: check, At: r.sim.Now(), Detail: fmt.Sprintf(format, args...)}
	}
}

func (r *run) living() []*member {
	return slices.DeleteFunc(slices.Clone(r.everyone), func(m *member) bool { return !m.Alive() })
}

// pick returns a random member of those that suit, or nil.
func (r *run) pick(suits func(*member) bool) *member {
	var choice *member
	seen := 0
	for _, m := range r.everyone {
		if m.staying() && suits(m) {
			if seen++; r.oneIn(seen) {
				choice = m
			}
		}
	}
	return choice
}

func anyone(*member) bool { return true }
