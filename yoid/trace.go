package yoid

import (
	"context"
	"slices"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/yoidnet/overlay/internal/host/handoff"
	"github.com/yoidnet/overlay/internal/host/meter"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	// maxIncidents bounds a span's events. An ordinary join or repair has three.
	maxIncidents = 32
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
	labels  []attribute.KeyValue // tell apart the memberships that share a provider
	repairs *handoff.Queue[repair]

	incidents []incident
	parent    wire.Node
	joined    bool // Join has returned
}

func newStory(group string, peer ID, repairs *handoff.Queue[repair]) *story {
	return &story{labels: []attribute.KeyValue{meter.Text("group", group), attribute.String("peer", peer.Short())}, repairs: repairs}
}

// attributes returns a copy of the labels, since providers sort what they are given.
// It needs no lock.
func (s *story) attributes() []attribute.KeyValue { return slices.Clone(s.labels) }

// endJoin returns what has happened during the join.
func (s *story) endJoin() []incident {
	s.joined = true
	return s.take()
}

type incident struct {
	what  string
	cause event.Cause
	at    time.Time
}

func (s *story) add(what string, cause event.Cause) {
	if len(s.incidents) < maxIncidents {
		s.incidents = append(s.incidents, incident{what, cause, time.Now()})
	}
}

func (s *story) take() (incidents []incident) {
	incidents, s.incidents = s.incidents, nil
	return incidents
}

// note takes each of the engine's events, within a step.
func (s *story) note(e event.Event) {
	placed := e.Kind == event.Attached || e.Kind == event.BecameRoot
	ofParent := e.Peer == s.parent && s.parent != 0
	if placed {
		s.parent = e.Peer
	}
	switch {
	case !s.joined:
		s.add(string(e.Kind), e.Cause)
	case placed && len(s.incidents) > 0 && (e.Cause == event.Repair || e.Cause == event.Succession):
		s.add(string(e.Kind), e.Cause)
		s.repairs.Push(repair{s.attributes(), s.take()})
	case placed:
		s.incidents = nil
	case ofParent && (e.Kind == event.Suspected || e.Kind == event.LinkLost || e.Kind == event.LoopBroken):
		if len(s.incidents) > 0 && (e.Kind != event.LinkLost || time.Since(s.incidents[0].at) > longestSuspicion) {
			s.incidents = nil
		}
		s.add(string(e.Kind), "")
	}
}

// traceJoin runs a group's join within a span, whose parent is the caller's.
func (t *telemetry) traceJoin(ctx context.Context, s *stepper, told *story, join func(context.Context) error) error {
	start := time.Now()
	ctx, span := t.tracer.Start(ctx, "yoid.join", trace.WithAttributes(told.attributes()...))
	defer span.End()
	err := join(ctx)

	s.hold()
	incidents := told.endJoin()
	s.letGo()
	addIncidents(span, incidents)
	if err != nil {
		span.SetStatus(codes.Error, meter.Printable(err.Error()))
		return err
	}
	t.joinTimes.Record(ctx, time.Since(start).Seconds(), metric.WithAttributes(told.attributes()...))
	return nil
}

// repair is a finished story on its way to the providers.
type repair struct {
	labels    []attribute.KeyValue
	incidents []incident
}

func (t *telemetry) traceRepair(r repair) {
	first, last := r.incidents[0], r.incidents[len(r.incidents)-1]
	ctx, span := t.tracer.Start(context.Background(), "yoid.repair", trace.WithAttributes(r.labels...), trace.WithTimestamp(first.at))
	addIncidents(span, r.incidents)
	span.End(trace.WithTimestamp(last.at))
	t.repairTimes.Record(ctx, last.at.Sub(first.at).Seconds(), metric.WithAttributes(r.labels...))
}

func addIncidents(span trace.Span, incidents []incident) {
	for _, s := range incidents {
		options := []trace.EventOption{trace.WithTimestamp(s.at)}
		if s.cause != "" {
			options = append(options, trace.WithAttributes(attribute.String("cause", string(s.cause))))
		}
		span.AddEvent(s.what, options...)
	}
}
