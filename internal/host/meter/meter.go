// Package meter turns snapshots into OpenTelemetry metrics, by a table that says
// where in a snapshot each one stands. It needs only the API.
package meter

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// Metric is one instrument, read off a snapshot of type S.
type Metric[S any] struct {
	name, unit, help string
	counter          bool
	read             func(S, Point)
}

// Counter describes a running total.
func Counter[S any](name, unit, help string, read func(S, Point)) Metric[S] {
	return Metric[S]{name, unit, help, true, read}
}

// Gauge describes a value that may fall.
func Gauge[S any](name, unit, help string, read func(S, Point)) Metric[S] {
	return Metric[S]{name, unit, help, false, read}
}

// Point reports one value of a metric.
type Point func(value float64, labels ...attribute.KeyValue)

// With returns a Point that adds labels to each value.
func (p Point) With(labels ...attribute.KeyValue) Point {
	return func(value float64, more ...attribute.KeyValue) { p(value, slices.Concat(labels, more)...) }
}

// BothWays reports two values, by direction.
func (p Point) BothWays(sent, received uint64) {
	p(float64(sent), attribute.String("direction", "sent"))
	p(float64(received), attribute.String("direction", "received"))
}

// Each reports a map's values, with their keys under the label.
func (p Point) Each(label string, counts map[string]uint64) {
	for key, count := range counts {
		p(float64(count), attribute.String(label, key))
	}
}

// Observe has m call sample at each collection. Sample reports any number of
// snapshots, each with labels that set it apart.
func Observe[S any](m metric.Meter, metrics []Metric[S],
	sample func(ctx context.Context, report func(S, ...attribute.KeyValue)),
) (metric.Registration, error) {
	instruments, all := make([]metric.Float64Observable, len(metrics)), make([]metric.Observable, len(metrics))
	for i, one := range metrics {
		var err error
		if unit, help := metric.WithUnit(one.unit), metric.WithDescription(one.help); one.counter {
			instruments[i], err = m.Float64ObservableCounter(one.name, unit, help)
		} else {
			instruments[i], err = m.Float64ObservableGauge(one.name, unit, help)
		}
		if err != nil {
			return nil, err
		}
		all[i] = instruments[i]
	}
	return m.RegisterCallback(func(ctx context.Context, observer metric.Observer) error {
		sample(ctx, func(snapshot S, common ...attribute.KeyValue) {
			for i, one := range metrics {
				one.read(snapshot, Point(func(value float64, labels ...attribute.KeyValue) {
					observer.ObserveFloat64(instruments[i], value, metric.WithAttributes(labels...))
				}).With(common...))
			}
		})
		return nil
	}, all...)
}

// Text is a label whose value a user chose.
func Text(key, value string) attribute.KeyValue { return attribute.String(key, Printable(value)) }

// Printable spells out control characters, and bytes that are not UTF-8: a
// single one of those would make an exporter refuse the whole collection.
func Printable(text string) string {
	quoted := strconv.QuoteToGraphic(text)
	return unescapeQuotes.Replace(quoted[1 : len(quoted)-1])
}

var unescapeQuotes = strings.NewReplacer(`\\`, `\`, `\"`, `"`)
