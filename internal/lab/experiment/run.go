package experiment

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// agreementLimit is how long after the end a switch under way may take.
const agreementLimit = 5 * time.Second

// run is the state of one simulation.
type run struct {
	*recorder
	sim      *sim.Sim
	director *Director
	rng      *rand.Rand
	message  []byte
}

// Simulate runs the plan. It calls progress, if not nil, with the share done.
// The only error is the context's.
func (p *Plan) Simulate(ctx context.Context, progress func(done float64)) (*Result, error) {
	return p.SimulateInto(ctx, nil, progress)
}

// SimulateInto is Simulate, and logs what happens to the folder, if not nil.
func (p *Plan) SimulateInto(ctx context.Context, folder *Folder, progress func(done float64)) (*Result, error) {
	r, end := p.newRun(folder), p.scenario.duration
	for r.sim.Now() < end {
		period := min(p.samplePeriod(), end-r.sim.Now())
		if err := r.advance(ctx, period); err != nil {
			return nil, err
		}
		r.inspect()
		if r.sample(r.sim.Now(), period); progress != nil {
			progress(float64(r.sim.Now()) / float64(end))
		}
	}
	return r.finish(ctx)
}

func (p *Plan) newRun(folder *Folder) *run {
	s := &p.scenario
	r := &run{
		recorder: p.newRecorder(folder), director: p.NewDirector(),
		rng: rand.New(rand.NewPCG(s.seed, 0x72756e)), message: make([]byte, s.size),
	}
	r.sim = sim.New(sim.Config{
		Unchecked: true,

		Network: p.network, Seed: s.seed, Jitter: s.jitter, OnEvent: r.onEvent, OnDelivery: r.onDelivery,
		Configure: func(_ int, cfg *engine.Config) { cfg.MaxNeighbors, cfg.Policy = s.maxNeighbors, s.policy.Rule() },
	})
	r.awaitOrders()
	return r
}

func (r *run) awaitOrders() {
	if at, ok := r.director.Next(); ok {
		r.sim.At(at, func() {
			for _, order := range r.director.Advance(r.root) {
				r.perform(order)
			}
			r.awaitOrders()
		})
	}
}

func (r *run) root() int {
	r.inspect()
	return r.snapshot().root()
}

func (r *run) perform(o Order) {
	switch m := r.sim.Member(o.Member); {
	case o.Do == StopRendezvous:
		r.sim.StopRendezvous()
	case o.Do == StartRendezvous:
		r.sim.StartRendezvous()
	case o.Do == SetSides:
		r.sim.Heal()
		for _, side := range o.Sides {
			r.sim.Partition(side...)
		}
	case o.Do == SetAccess:
		r.sim.SetAccess(o.Member, o.Access)
	case o.Do == Start:
		r.perform(Order{Do: Crash, Member: o.Member}) // it may still be leaving
		st := &stay{account: r.deliveries.open(), member: o.Member}
		r.observe(r.sim.Now(), st, event.Event{Kind: Started})
		r.byNode[r.sim.Start(o.Member).Node] = st
	case m == nil:
	case o.Do == Leave:
		r.depart(m, Leaving)
		m.Leave()
	case o.Do == Crash:
		r.depart(m, Crashed)
		m.Crash()
	case o.Do == Pause:
		m.Pause()
	case o.Do == Resume:
		m.Resume()
	}
}

func (r *run) depart(m *sim.Member, how event.Kind) {
	st := r.stays[m.Host]
	st.depart(r.sim.Now(), how == Crashed)
	r.observe(r.sim.Now(), st, event.Event{Kind: how})
}

// inspect brings the stays up to date.
func (r *run) inspect() {
	for _, m := range r.sim.Members() {
		st, status := r.stays[m.Host], m.Status()
		st.root, st.parent, st.sent = status.Root, status.Parent, traffic{m.Traffic.Control, m.Traffic.Control + m.Traffic.Data}
	}
}

// advance heeds the context even when one simulated second takes long.
func (r *run) advance(ctx context.Context, d time.Duration) error {
	const stepsPerCheck = 1 << 14
	until := r.sim.Now() + d
	for steps := 1; r.sim.Step(until); steps++ {
		if steps%stepsPerCheck == 0 && ctx.Err() != nil {
			break
		}
	}
	return ctx.Err()
}

// runOn advances the clock until done, or for the limit.
func (r *run) runOn(ctx context.Context, limit, period time.Duration, done func() bool) error {
	for until := r.sim.Now() + limit; r.sim.Now() < until && !done(); {
		if err := r.advance(ctx, period); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) finish(ctx context.Context) (*Result, error) {
	r.measureTraffic()
	err := r.runOn(ctx, agreementLimit, 100*time.Millisecond, func() bool {
		_, disagreement := r.sim.Tree()
		return disagreement == nil
	})
	if err != nil {
		return nil, err
	}
	r.inspect()
	result := r.measureTree(Simulated)
	if err := r.runOn(ctx, DrainLimit, time.Second, r.deliveries.drained); err != nil {
		return nil, err
	}
	r.measureDeliveries(result)
	return result, nil
}

func (r *run) onEvent(m *sim.Member, e event.Event) {
	now, st := r.sim.Now(), r.stays[m.Host]
	if r.observe(now, st, e); e.Kind != event.Joined {
		return
	}
	if st.joinedAt = now; r.sends[m.Host] {
		// A random phase keeps the senders out of step with each other.
		phase := 1 + time.Duration(r.rng.Int64N(int64(r.scenario.interval)))
		r.sim.At(max(now, r.scenario.sendFrom)+phase, func() { r.send(m, st) })
	}
}

// send skips a message that push-back refuses, as a live source would.
func (r *run) send(m *sim.Member, st *stay) {
	if st.departed() || r.sim.Now() >= r.scenario.duration {
		return
	}
	if m.CanPublish() {
		r.deliveries.send(st.account, r.sim.Now())
		m.Publish(r.message)
	} else if !m.Paused() {
		r.deliveries.metrics.Refused++
	}
	r.sim.After(r.scenario.interval, func() { r.send(m, st) })
}

func (r *run) onDelivery(m *sim.Member, d flood.Delivery) {
	// A gap of unknown extent has no sender, and shows as messages never read.
	if from := r.byNode[d.From.Node]; from != nil {
		r.read(r.sim.Now(), from, r.stays[m.Host], int(d.First), int(d.Last), d.Lost)
	}
}
