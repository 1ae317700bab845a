package yoid

import (
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/yoidnet/overlay/internal/host/meter"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	// maxSteps bounds a span's events. An ordinary join or repair has three.
	maxSteps = 32
	// maxUntracedRepairs bounds what waits for a slow provider.
	maxUntracedRepairs = 64
	// longestSuspicion is how long after it fell under suspicion a link may be
	// given up. An older suspicion was a false alarm.
	longestSuspicion = 5 * time.Second
)

// story is what has happened during a join, or since the parent last gave cause
// for worry. It becomes a span only at its end, so that a false alarm leaves
// none, and no provider's code runs under the group's lock.
type story struct {
	steps  []step
	parent wire.Node
	joined bool // Join has returned
}

type step struct {
	what  string
	cause event.Cause
	at    time.Time
}

func (s *story) add(what string, cause event.Cause) {
	if len(s.steps) < maxSteps {
		s.steps = append(s.steps, step{what, cause, time.Now()})
	}
}

func (s *story) take() (steps []step) {
	steps, s.steps = s.steps, nil
	return steps
}

// follow takes each of the engine's events, within a step.
func (g *Group) follow(e event.Event) {
	s := &g.story
	placed := e.Kind == event.Attached || e.Kind == event.BecameRoot
	ofParent := e.Peer == s.parent && s.parent != 0
	if placed {
		s.parent = e.Peer
	}
	switch {
	case !s.joined:
		s.add(string(e.Kind), e.Cause)
	case placed && len(s.steps) > 0 && (e.Cause == event.Repair || e.Cause == event.Succession):
		s.add(string(e.Kind), e.Cause)
		g.peer.telemetry.repairs.Push(repair{g.labels(), s.take()})
	case placed:
		s.steps = nil
	case ofParent && (e.Kind == event.Suspected || e.Kind == event.LinkLost || e.Kind == event.LoopBroken):
		if len(s.steps) > 0 && (e.Kind != event.LinkLost || time.Since(s.steps[0].at) > longestSuspicion) {
			s.steps = nil
		}
		s.add(string(e.Kind), "")
	}
}

// tracedJoin is join within a span, whose parent is the caller's.
func (g *Group) tracedJoin(ctx context.Context) error {
	t, start := &g.peer.telemetry, time.Now()
	ctx, span := t.tracer.Start(ctx, "yoid.join", trace.WithAttributes(g.labels()...))
	defer span.End()
	err := g.join(ctx)

	g.mu.Lock()
	g.story.joined = true
	steps := g.story.take()
	g.mu.Unlock()
	addSteps(span, steps)
	if err != nil {
		span.SetStatus(codes.Error, meter.Printable(err.Error()))
		return err
	}
	t.joinTimes.Record(ctx, time.Since(start).Seconds(), metric.WithAttributes(g.labels()...))
	return nil
}

// repair is a finished story on its way to the providers.
type repair struct {
	labels []attribute.KeyValue
	steps  []step
}

func (t *telemetry) traceRepair(r repair) {
	first, last := r.steps[0], r.steps[len(r.steps)-1]
	ctx, span := t.tracer.Start(context.Background(), "yoid.repair", trace.WithAttributes(r.labels...), trace.WithTimestamp(first.at))
	addSteps(span, r.steps)
	span.End(trace.WithTimestamp(last.at))
	t.repairTimes.Record(ctx, last.at.Sub(first.at).Seconds(), metric.WithAttributes(r.labels...))
}

func addSteps(span trace.Span, steps []step) {
	for _, s := range steps {
		options := []trace.EventOption{trace.WithTimestamp(s.at)}
		if s.cause != "" {
			options = append(options, trace.WithAttributes(attribute.String("cause", string(s.cause))))
		}
		span.AddEvent(s.what, options...)
	}
}
