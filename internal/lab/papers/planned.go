package papers

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Lcast's evaluation (Coras, chapter 4) has about 3,800 domains with skewed
// audiences, which come and go during an event of 9,000 s.
const (
	lcastMembers = 3800
	lcastEvent   = 9000 * time.Second
	lcastFanOut  = 6
	maxAudience  = 1000

	joinGap                = 50 * time.Millisecond
	settleFor, measuredFor = 4 * time.Minute, 2 * time.Minute
)

// Broadcast compares a planned tree with the default rule, for one source.
type Broadcast struct {
	seeds   int
	network *topology.Network // nil for Lcast's churn, on a generated one
	members int               // of that one
}

// NewBroadcast checks the options and the matrix, if there is one.
func NewBroadcast(o Options) (*Broadcast, error) {
	if err := o.checkSeeds(); err != nil {
		return nil, err
	}
	b := &Broadcast{seeds: o.Seeds, members: lcastMembers}
	if o.Matrix == "" {
		return b, nil
	}
	// A scenario words the errors as for the other rows.
	if err := set(experiment.NewScenario(), [][2]string{{"unit", o.Unit}}); err != nil {
		return nil, err
	}
	unit, _ := time.ParseDuration("1" + strings.ToLower(strings.TrimSpace(o.Unit))) // zero if there is none
	var err error
	b.network, err = topology.Load(o.Matrix, unit)
	return b, err
}

// Runs is the number of simulations that the comparison takes.
func (b *Broadcast) Runs() int { return 2 * b.seeds }

// broadcastResult is one run, or the mean of several.
type broadcastResult struct{ stretch, reported, probed, switches, messages float64 }

// Markdown simulates up to jobs runs at a time, and calls finished after each.
func (b *Broadcast) Markdown(ctx context.Context, jobs int, finished func()) (string, error) {
	results := make([]broadcastResult, b.Runs())
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(jobs)
	for i := range results {
		group.Go(func() (err error) {
			defer finished()
			results[i], err = b.simulate(ctx, uint64(1+i%b.seeds), i < b.seeds)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return "", err
	}
	page := "| tree | audience-weighted stretch | pairs known to the source | pairs probed | switches per member | messages a second at the source |\n" +
		"|---|---|---|---|---|---|\n"
	for i, name := range []string{"planned", "default"} {
		var sum broadcastResult
		for _, r := range results[i*b.seeds:][:b.seeds] {
			sum = broadcastResult{sum.stretch + r.stretch, sum.reported + r.reported, sum.probed + r.probed, sum.switches + r.switches, sum.messages + r.messages}
		}
		n := float64(b.seeds)
		page += fmt.Sprintf("| %s | %.2f | %.1f%% | %.1f%% | %.1f | %.1f |\n",
			name, sum.stretch/n, 100*sum.reported/n, 100*sum.probed/n, sum.switches/n, sum.messages/n)
	}
	return page + fmt.Sprintf("\nMeans over seeds 1 to %d, with 10%% jitter.\n", b.seeds), nil
}

// broadcast is the state of one run.
type broadcast struct {
	*sim.Sim
	source             int
	hostOf             map[wire.Node]int
	reported, probed   map[[2]int]bool
	switches, messages int
}

func pair(a, b int) [2]int { return [2]int{min(a, b), max(a, b)} }

func (r *broadcast) onFrame(from int, to *sim.Member, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Batch, *wire.Sync, *wire.Ack, *wire.Ping, *wire.ReadCheck:
		return // the stream, and the heartbeat of its links
	case *wire.Probe:
		r.probed[pair(from, to.Host)] = true
	case *wire.Report:
		for _, m := range f.Members {
			for _, d := range append([]wire.Distance{m.Parent}, m.Distances...) {
				r.reported[pair(r.hostOf[m.Contact.Node], r.hostOf[d.To])] = true
			}
		}
	}
	if from == r.source || to.Host == r.source {
		r.messages++
	}
}

func (b *Broadcast) simulate(ctx context.Context, seed uint64, planned bool) (broadcastResult, error) {
	network, rnd := b.network, rand.New(rand.NewPCG(seed, 0x6c63617374))
	if network == nil {
		network = topology.Internet(b.members, seed)
	}
	hosts, audience := rnd.Perm(network.Hosts()), make([]uint32, network.Hosts())
	for host := range audience {
		audience[host] = uint32(min(1/(1-rnd.Float64()), maxAudience)) // Zipf's law
	}
	r := &broadcast{source: hosts[0], hostOf: map[wire.Node]int{}, reported: map[[2]int]bool{}, probed: map[[2]int]bool{}}
	r.Sim = sim.New(sim.Config{
		Unchecked: true,
		Network:   network, Seed: seed, Jitter: 0.1, OnFrame: r.onFrame,
		Configure: func(host int, cfg *engine.Config) {
			cfg.MaxNeighbors, cfg.Audience, r.hostOf[cfg.Self.Node] = lcastFanOut+1, audience[host], host
			if host == r.source {
				cfg.MaxNeighbors, cfg.Plan = lcastFanOut, planned
			}
		},
		OnEvent: func(_ *sim.Member, e event.Event) {
			if e.Kind == event.Attached && e.Cause != event.Join && e.Cause != event.Handover {
				r.switches++
			}
		},
	})
	for i, host := range hosts {
		r.At(time.Duration(i)*joinGap, func() { r.Start(host) })
	}
	joined := time.Duration(len(hosts)) * joinGap
	end := joined + settleFor + measuredFor
	for at := joined; b.network == nil && at < end; at += lcastEvent / lcastMembers {
		host := hosts[1+rnd.IntN(len(hosts)-1)]
		r.At(at, func() {
			if m := r.Member(host); m != nil {
				// A smaller group stands in for Lcast's, so the source's children and
				// grandchildren must leave no more often than there.
				if len(m.Status().Rootpath) <= 3 && rnd.IntN(lcastMembers) >= b.members {
					return
				}
				m.Leave()
			}
			r.After(10*time.Second, func() { r.Start(host) })
		})
	}
	r.At(end-measuredFor, func() { r.messages = 0 })
	for r.Now() < end && ctx.Err() == nil {
		r.Run(time.Second)
		r.Member(r.source).Publish(make([]byte, 32))
	}
	messages := r.messages
	var parents map[int]int
	err := ctx.Err()
	if err == nil && !r.RunUntil(time.Minute, time.Second, func() bool { parents, err = r.Tree(); return err == nil }) {
		err = fmt.Errorf("seed %d ended without one tree: %w", seed, err)
	}
	if err != nil {
		return broadcastResult{}, err
	}
	n := float64(len(hosts))
	return broadcastResult{
		stretch:  weightedStretch(network, parents, r.source, audience),
		reported: float64(len(r.reported)) / (n * (n - 1) / 2), probed: float64(len(r.probed)) / (n * (n - 1) / 2),
		switches: float64(r.switches) / n, messages: float64(messages) / measuredFor.Seconds(),
	}, nil
}

func weightedStretch(network sim.Network, parents map[int]int, source int, audience []uint32) float64 {
	delays := map[int]time.Duration{source: 0}
	for at := source; parents[at] >= 0; at = parents[at] {
		delays[parents[at]] = delays[at] + network.Delay(at, parents[at])
	}
	var delay func(host int) time.Duration
	delay = func(host int) time.Duration {
		if d, known := delays[host]; known {
			return d
		}
		return delay(parents[host]) + network.Delay(parents[host], host)
	}
	var along, direct time.Duration
	for host := range parents {
		if listeners := int64(audience[host]); host != source {
			along += time.Duration(listeners * int64(delay(host)))
			direct += time.Duration(listeners * int64(network.Delay(source, host)))
		}
	}
	return float64(along) / float64(direct)
}
