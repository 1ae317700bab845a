package yoid

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	metricnoop "go.opentelemetry.io/otel/metric/noop"
	"go.opentelemetry.io/otel/trace"
	tracenoop "go.opentelemetry.io/otel/trace/noop"

	"github.com/yoidnet/overlay/internal/host/handoff"
	"github.com/yoidnet/overlay/internal/host/meter"
)

const instrumentationScope = "github.com/yoidnet/overlay/yoid"

// telemetry is a peer's use of OpenTelemetry. Metrics are read off Stats when
// somebody collects them, so they add nothing to a message's path.
type telemetry struct {
	tracer                 trace.Tracer
	joinTimes, repairTimes metric.Float64Histogram
	repairs                *handoff.Queue[repair]
	observing              metric.Registration
}

// durationBuckets span a join on a LAN to one that waits for its rendezvous, in seconds.
var durationBuckets = metric.WithExplicitBucketBoundaries(.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10)

func (p *Peer) startTelemetry() error {
	meters, tracers := p.cfg.MeterProvider, p.cfg.TracerProvider
	if meters == nil {
		meters = metricnoop.NewMeterProvider()
	}
	if tracers == nil {
		tracers = tracenoop.NewTracerProvider()
	}
	t, m := &p.telemetry, meters.Meter(instrumentationScope)
	t.tracer = tracers.Tracer(instrumentationScope)
	t.repairs = handoff.NewQueue(maxUntracedRepairs, t.traceRepair, func(lost handoff.Loss) {
		p.log.Warn("repairs went unrecorded: the TracerProvider or MeterProvider is too slow", "count", lost.Count)
	})
	var errs [3]error
	t.joinTimes, errs[0] = m.Float64Histogram("yoid.join.duration", metric.WithUnit("s"), durationBuckets,
		metric.WithDescription("Time that a successful Join took."))
	t.repairTimes, errs[1] = m.Float64Histogram("yoid.repair.duration", metric.WithUnit("s"), durationBuckets,
		metric.WithDescription("Time from giving up on a parent to having a new place."))
	t.observing, errs[2] = meter.Observe(m, memberMetrics, p.sample)
	if err := errors.Join(errs[:]...); err != nil {
		return fmt.Errorf("the MeterProvider refuses the peer's metrics: %w", err)
	}
	return nil
}

func (t *telemetry) stop() {
	t.repairs.Close()
	if t.observing != nil {
		// It waits for a collection in progress, which may be what closes the peer.
		handoff.Call(func() { _ = t.observing.Unregister() }) // a closed peer has no samples anyway
	}
}

// memberSample is one membership at one moment.
type memberSample struct {
	stats Stats
	name  string
}

func (p *Peer) sample(_ context.Context, report func(memberSample, ...attribute.KeyValue)) {
	p.mu.Lock()
	groups := slices.Collect(maps.Keys(p.groups))
	p.mu.Unlock()
	for _, g := range groups {
		g.step.hold()
		joined := g.progress.hasJoined()
		g.step.letGo()
		if !joined {
			continue
		}
		if stats := g.Stats(); stats.Switches != nil { // nil if it has just closed
			report(memberSample{stats, p.cfg.Name}, g.story.attributes()...)
		}
	}
}

var memberMetrics = []meter.Metric[memberSample]{
	meter.Gauge("yoid.member.info", "", "Always 1; the label holds the member's name.",
		func(s memberSample, p meter.Point) { p(1, meter.Text("name", s.name)) }),
	meter.Counter("yoid.messages", "", "Reliable messages that this member sent or received.",
		func(s memberSample, p meter.Point) { p.BothWays(s.stats.MessagesSent, s.stats.MessagesReceived) }),
	meter.Counter("yoid.payload", "By", "Size of the reliable messages that this member sent or received.",
		func(s memberSample, p meter.Point) { p.BothWays(s.stats.BytesSent, s.stats.BytesReceived) }),
	meter.Counter("yoid.gaps", "", "Gaps reported to the application.",
		func(s memberSample, p meter.Point) { p(float64(s.stats.Gaps)) }),
	meter.Counter("yoid.lost_messages", "", "Messages that the reported gaps covered.",
		func(s memberSample, p meter.Point) { p(float64(s.stats.MessagesLost)) }),
	meter.Gauge("yoid.retained", "By", "Memory that the message log holds.",
		func(s memberSample, p meter.Point) { p(float64(s.stats.RetainedBytes)) }),
	meter.Counter("yoid.pushback", "s", "Time that Send was blocked.",
		func(s memberSample, p meter.Point) { p(s.stats.PushBack.Seconds()) }),
	meter.Gauge("yoid.read_lag", "s", "How far Receive is behind; a member with a large lag slows the senders.",
		func(s memberSample, p meter.Point) { p(s.stats.ReadLag.Seconds()) }),
	meter.Counter("yoid.stalls", "", "Times that the application passed its stall timeout.",
		func(s memberSample, p meter.Point) { p(float64(s.stats.Stalls)) }),

	meter.Counter("yoid.datagrams", "", "Datagrams that this member sent or received.",
		func(s memberSample, p meter.Point) { p.BothWays(s.stats.Datagrams.Sent, s.stats.Datagrams.Delivered) }),
	meter.Counter("yoid.datagram_crossings", "", "Datagrams that crossed one of this member's links.",
		func(s memberSample, p meter.Point) { p.BothWays(s.stats.Datagrams.Forwarded, s.stats.Datagrams.Heard) }),
	meter.Counter("yoid.dropped_datagrams", "", "Datagrams dropped at this member.",
		func(s memberSample, p meter.Point) { p.Each("reason", s.stats.Datagrams.Dropped) }),

	meter.Gauge("yoid.depth", "", "Links between this member and the root.",
		func(s memberSample, p meter.Point) { p(float64(s.stats.Depth)) }),
	meter.Gauge("yoid.neighbors", "", "Tree links that this member has.",
		func(s memberSample, p meter.Point) { p(float64(len(s.stats.Neighbors))) }),
	meter.Counter("yoid.switches", "", "Changes of this member's place in the tree.",
		func(s memberSample, p meter.Point) { p.Each("cause", s.stats.Switches) }),
	meter.Counter("yoid.broken_loops", "", "Loops that this member broke.",
		func(s memberSample, p meter.Point) { p(float64(s.stats.LoopsBroken)) }),
	meter.Counter("yoid.lost_links", "", "Tree links that ended without notice.",
		func(s memberSample, p meter.Point) { p(float64(s.stats.LinksLost)) }),

	meter.Gauge("yoid.link.rtt", "s", "Smoothed round-trip time to a neighbour.",
		perLink(func(n Neighbor, p meter.Point) { p(n.RTT.Seconds()) })),
	meter.Counter("yoid.link.traffic", "By", "All that QUIC sent or received on the link to a neighbour.",
		perLink(func(n Neighbor, p meter.Point) { p.BothWays(n.BytesSent, n.BytesReceived) })),
	meter.Gauge("yoid.link.lost_packets", "", "Packets lost on the link to a neighbour; it falls when one turns up late.",
		perLink(func(n Neighbor, p meter.Point) { p(float64(n.PacketsLost)) })),
	meter.Counter("yoid.link.pushback", "s", "Time that Send was blocked by a neighbour, or by a member beyond it.",
		perLink(func(n Neighbor, p meter.Point) { p(n.PushBack.Seconds()) })),
}

func perLink(read func(Neighbor, meter.Point)) func(memberSample, meter.Point) {
	return func(s memberSample, p meter.Point) {
		for _, n := range s.stats.Neighbors {
			role := "child"
			if n.Parent {
				role = "parent"
			}
			read(n, p.With(attribute.String("neighbor", n.ID.Short()), attribute.String("role", role)))
		}
	}
}
