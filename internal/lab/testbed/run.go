package testbed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	// notice is how long before their time orders go out, beyond the line's delay.
	notice = 500 * time.Millisecond
	// poll is how often the coordinator looks at what the agents have said.
	poll = 50 * time.Millisecond
	// interruptedDrain is how long messages under way get after an interruption.
	interruptedDrain = 3 * time.Second
	// notableLateness is how late an order must be for the result to say so.
	notableLateness = 250 * time.Millisecond
)

// Progress is the state of a run.
type Progress struct {
	Elapsed, Duration time.Duration
	Sent, Read        int
}

// part is an agent's share in the current run.
type part struct {
	members  []int
	ready    *ready
	rtts     []time.Duration
	reported time.Duration // until when
	quiet    bool
	late     time.Duration
	maxError time.Duration // of its clock, at any report
}

type realRun struct {
	*Coordinator
	plan   *experiment.Plan
	number uint64
	cast   []*remote // those living at the start; member m is on cast[m%len(cast)]
	began  time.Duration

	trace    experiment.Trace
	byTag    map[uint64]*experiment.StayLog
	progress Progress
}

// Run carries out a plan from PlanReal, and logs to the folder, if not nil. Once
// the first member has started there is a result, even if agents are lost or
// ctx ends; the result's notes then say so.
func (c *Coordinator) Run(ctx context.Context, plan *experiment.Plan, folder *experiment.Folder, progress func(Progress)) (*experiment.Result, error) {
	r := &realRun{Coordinator: c, plan: plan, number: rand.Uint64(), cast: c.living(), byTag: map[uint64]*experiment.StayLog{}}
	if len(r.cast) == 0 {
		return nil, errors.New("every agent is lost")
	}
	r.progress.Duration = plan.Workload().Duration
	err := r.prepare(ctx)
	if err == nil {
		r.direct(ctx, progress)
		r.drain(ctx)
	}
	c.locked(func() {
		c.current = nil
		r.describeAgents()
	})
	c.tellAll(message{Finish: true})
	if err == nil && r.trace.End <= 0 {
		err = cmp.Or(context.Cause(ctx), errors.New("every agent was lost before the run began"))
	}
	if err != nil {
		return nil, err
	}
	return plan.Measure(&r.trace, folder), nil
}

func (r *realRun) agentOf(member int) *remote { return r.cast[member%len(r.cast)] }

// await fails if an agent is lost, since before the start nothing is worth keeping.
func (r *realRun) await(ctx context.Context, done func(*remote) bool) (err error) {
	for waiting := true; waiting && err == nil; {
		if !sleep(ctx, poll) {
			return context.Cause(ctx)
		}
		waiting = false
		r.locked(func() {
			for _, a := range r.cast {
				if waiting = waiting || !done(a); a.lost != nil {
					err = fmt.Errorf("agent %s was lost before the run began: %w", a.Name, a.lost)
				}
			}
		})
	}
	return err
}

func (r *realRun) prepare(ctx context.Context) error {
	n := r.plan.Members()
	for i, a := range r.cast {
		p, share := &prepare{Run: r.number, Workload: r.plan.Workload(), Members: map[int][]time.Duration{}}, part{}
		for member := i; member < n; member += len(r.cast) {
			share.members = append(share.members, member)
			for to := range n {
				p.Members[member] = append(p.Members[member], r.plan.AddedDelay(member, to))
			}
		}
		r.locked(func() { a.part = share })
		r.tell(a, message{Prepare: p})
	}
	if err := r.await(ctx, func(a *remote) bool { return a.ready != nil }); err != nil {
		return err
	}
	all := &survey{Members: make([][]netip.AddrPort, n)}
	r.locked(func() {
		for _, a := range r.cast {
			all.Probes = append(all.Probes, a.ready.Probe)
			for _, member := range a.members {
				all.Members[member] = a.ready.Members[member]
			}
		}
	})
	r.tellAll(message{Survey: all})
	if err := r.await(ctx, func(a *remote) bool { return len(a.rtts) == len(r.cast) }); err != nil {
		return err
	}
	r.locked(r.measureNetwork)
	return nil
}

func (a *remote) lineRTT() time.Duration { return a.offset.high - a.offset.low }

// measureNetwork gives each pair of members the round trip of their agents.
func (r *realRun) measureNetwork() {
	n, unanswered := r.plan.Members(), 0
	between := make([][]time.Duration, len(r.cast))
	for i, a := range r.cast {
		for j, b := range r.cast {
			rtt := cmp.Or(a.rtts[j], b.rtts[i])
			if rtt == 0 && i != j {
				rtt, unanswered = a.lineRTT()+b.lineRTT(), unanswered+1
			}
			between[i] = append(between[i], rtt)
		}
	}
	if unanswered > 0 {
		r.note("%d pairs of agents got no probe through, so the matrix has their round trips by way of the coordinator; behind NAT give agents --advertise", unanswered/2)
	}
	delays, labels := make([][]time.Duration, n), make([]string, n)
	for from := range n {
		labels[from] = fmt.Sprintf("%s/%d", r.agentOf(from).Name, from)
		for to := range n {
			delays[from] = append(delays[from], between[from%len(r.cast)][to%len(r.cast)]/2+r.plan.AddedDelay(from, to))
		}
	}
	r.trace.Network = topology.Measured(delays, labels)
}

func (r *realRun) note(format string, args ...any) {
	r.trace.Notes = append(r.trace.Notes, fmt.Sprintf(format, args...))
}

func (r *realRun) now() time.Duration { return r.clock() - r.began }

// direct gives the orders, until the end or an interruption.
func (r *realRun) direct(ctx context.Context, progress func(Progress)) {
	lead, director, end := notice, r.plan.NewDirector(), r.progress.Duration
	r.locked(func() {
		for _, a := range r.cast {
			lead = max(lead, notice+a.lineRTT())
		}
		r.current, r.began = r, r.clock()+lead
	})
	r.tellAll(message{Begin: &r.began})
	r.Logger.Info("running", "members", r.plan.Members(), "agents", len(r.cast), "duration", end)
	root := func() (member int) {
		r.locked(func() { member = r.plan.Root(&r.trace) })
		return member
	}
	for r.now() < end && len(r.living()) > 0 {
		var orders []experiment.Order
		for at, ok := director.Next(); ok && at <= r.now()+lead; at, ok = director.Next() {
			orders = append(orders, director.Advance(root)...)
		}
		if orders != nil {
			r.tellAll(message{Orders: orders})
		}
		var state Progress
		r.locked(func() { state = r.progress })
		if state.Elapsed = max(r.now(), 0); progress != nil {
			progress(state)
		}
		if !sleep(ctx, poll) {
			break
		}
	}
	r.locked(func() {
		if r.trace.End = min(r.now(), end); r.trace.End < end {
			r.note("the run was cut short at %.1f s of %v", r.trace.End.Seconds(), end)
		}
	})
	if r.trace.End < end {
		r.tellAll(message{Halt: true})
	}
}

// drain waits until every living member has what it is owed.
func (r *realRun) drain(ctx context.Context) {
	limit := r.now() + experiment.DrainLimit
	for drained := false; !drained && r.now() < limit; {
		if time.Sleep(beat); ctx.Err() != nil {
			limit = min(limit, r.now()+interruptedDrain)
		}
		r.locked(func() {
			drained = !slices.ContainsFunc(r.cast, func(a *remote) bool { return a.lost == nil && !a.quiet }) && r.plan.Drained(&r.trace)
		})
	}
}

func (r *realRun) record(a *remote, news *report) error {
	offset, maxError := a.offset.estimate()
	a.reported, a.quiet, a.late, a.maxError = news.Until-offset, news.Quiet, news.Late, max(a.maxError, maxError)
	r.trace.ClockError = max(r.trace.ClockError, maxError)
	for _, more := range news.Stays {
		if more == nil || !slices.Contains(a.members, more.Member) {
			return errors.New("it reported a member that is not its own")
		}
		log := r.byTag[more.Tag]
		if log == nil {
			log = &experiment.StayLog{Member: more.Member, Tag: more.Tag}
			r.byTag[more.Tag], r.trace.Stays = log, append(r.trace.Stays, log)
		}
		log.Extend(more, offset)
		r.progress.Sent, r.progress.Read = r.progress.Sent+len(more.Sent), r.progress.Read+len(more.Read)
	}
	return nil
}

// lose counts an agent's members as crashed when it last reported.
func (r *realRun) lose(a *remote) {
	gone := func(e experiment.TimedEvent) bool { return e.Kind == event.Left || e.Kind == experiment.Crashed }
	crash := experiment.TimedEvent{At: a.reported, Event: event.Event{Kind: experiment.Crashed}}
	for _, log := range r.trace.Stays {
		if r.agentOf(log.Member) == a && !slices.ContainsFunc(log.Events, gone) {
			log.Extend(&experiment.StayLog{Events: []experiment.TimedEvent{crash}}, 0)
		}
	}
}

func (r *realRun) describeAgents() {
	for _, a := range r.cast {
		offset, _ := a.offset.estimate()
		agent := experiment.Agent{
			Name: a.Name, Build: a.Build, Members: len(a.members),
			ClockOffsetMs: 1000 * offset.Seconds(), ClockErrorMs: 1000 * a.maxError.Seconds(),
		}
		if a.lost != nil {
			agent.LostAtS = new(max(a.reported, 0).Seconds())
			r.note("agent %s was lost at %.1f s (%v); its %d members count as crashed from then on", a.Name, *agent.LostAtS, a.lost, len(a.members))
		}
		if a.late > notableLateness {
			r.note("agent %s carried out orders up to %.1f s late; its host or its link is overloaded", a.Name, a.late.Seconds())
		}
		r.trace.Agents = append(r.trace.Agents, agent)
	}
}
