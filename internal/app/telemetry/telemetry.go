// Package telemetry sets up the OpenTelemetry SDK for a command: Prometheus for
// its HTTP server, and OTLP if the standard OTEL_ variables ask for it.
package telemetry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/metric"
	metricnoop "go.opentelemetry.io/otel/metric/noop"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	tracenoop "go.opentelemetry.io/otel/trace/noop"
)

// maxSeries bounds one metric. A gateway has a series for each bridge and stage.
const maxSeries = 20_000

// Config describes the process.
type Config struct {
	Program, Version string
	Prometheus       bool
	Logger           *slog.Logger // is told when an export fails
}

// Providers is a running SDK. A signal that nobody collects has a provider that does nothing.
type Providers struct {
	Meters  metric.MeterProvider
	Tracers trace.TracerProvider
	// Metrics serves Prometheus. It is nil unless that was asked for.
	Metrics http.Handler

	stops []func(context.Context) error
}

// Start fails only for a variable that cannot be followed.
func Start(ctx context.Context, cfg Config) (*Providers, error) {
	pushMetrics, metricsErr := wantsOTLP("METRICS")
	pushTraces, tracesErr := wantsOTLP("TRACES")
	if err := cmp.Or(metricsErr, tracesErr); err != nil {
		return nil, err
	}
	p := &Providers{Meters: metricnoop.NewMeterProvider(), Tracers: tracenoop.NewTracerProvider()}
	if !cfg.Prometheus && !pushMetrics && !pushTraces {
		return p, nil
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { cfg.Logger.Warn("telemetry failed", "error", err) }))
	process, err := resource.New(ctx, resource.WithTelemetrySDK(), resource.WithHost(),
		resource.WithAttributes(attribute.String("service.name", cfg.Program), attribute.String("service.version", cfg.Version)),
		resource.WithFromEnv())
	if err != nil {
		return nil, fmt.Errorf("OTEL_RESOURCE_ATTRIBUTES must read key=value,key=value: %w", err)
	}
	if cfg.Prometheus || pushMetrics {
		if err := p.startMetrics(ctx, process, cfg.Prometheus, pushMetrics); err != nil {
			return nil, err
		}
	}
	if pushTraces {
		exporter, err := otlptracehttp.New(ctx)
		if err != nil {
			return nil, errors.Join(err, p.Stop(ctx))
		}
		tracers := sdktrace.NewTracerProvider(sdktrace.WithResource(process), sdktrace.WithBatcher(exporter))
		p.Tracers, p.stops = tracers, append(p.stops, tracers.Shutdown)
	}
	return p, nil
}

func (p *Providers) startMetrics(ctx context.Context, process *resource.Resource, pull, push bool) error {
	options := []sdkmetric.Option{sdkmetric.WithResource(process), sdkmetric.WithCardinalityLimit(maxSeries)}
	if pull {
		registry := prometheus.NewRegistry()
		reader, err := otelprometheus.New(otelprometheus.WithRegisterer(registry),
			otelprometheus.WithoutScopeInfo(), otelprometheus.WithoutTargetInfo())
		if err != nil {
			return err
		}
		options = append(options, sdkmetric.WithReader(reader))
		p.Metrics = promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	}
	if push {
		exporter, err := otlpmetrichttp.New(ctx)
		if err != nil {
			return err
		}
		options = append(options, sdkmetric.WithReader(sdkmetric.NewPeriodicReader(exporter)))
	}
	meters := sdkmetric.NewMeterProvider(options...)
	p.Meters, p.stops = meters, append(p.stops, meters.Shutdown)
	return nil
}

// FlushMetrics pushes the metrics now, for the sake of those that are about to end.
func (p *Providers) FlushMetrics(ctx context.Context) error {
	if meters, running := p.Meters.(*sdkmetric.MeterProvider); running {
		return meters.ForceFlush(ctx)
	}
	return nil
}

// Stop pushes what is left, until ctx ends.
func (p *Providers) Stop(ctx context.Context) error {
	results := make(chan error)
	for _, stop := range p.stops {
		go func() { results <- stop(ctx) }()
	}
	var err error
	for range p.stops {
		err = cmp.Or(err, <-results)
	}
	return err
}

// wantsOTLP reads the variables that the exporters leave to the program. It
// also checks the endpoint, since they answer a bad one by sending to localhost.
func wantsOTLP(signal string) (bool, error) {
	exporterName := "OTEL_" + signal + "_EXPORTER"
	exporter := strings.ToLower(strings.TrimSpace(os.Getenv(exporterName)))
	endpointName, endpoint := otlpVariable(signal, "ENDPOINT")
	protocolName, protocol := otlpVariable(signal, "PROTOCOL")
	address, err := url.Parse(endpoint)
	switch {
	case strings.EqualFold(strings.TrimSpace(os.Getenv("OTEL_SDK_DISABLED")), "true"), exporter == "none", exporter == "" && endpoint == "":
		return false, nil
	case exporter != "" && exporter != "otlp":
		return false, fmt.Errorf("%s is %q; use otlp or none, and --http for Prometheus", exporterName, exporter)
	case protocol != "" && protocol != "http/protobuf":
		return false, fmt.Errorf("%s is %q; use http/protobuf, which collectors take on port 4318", protocolName, protocol)
	case endpoint != "" && (err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https"):
		return false, fmt.Errorf("%s must be a URL such as http://collector:4318", endpointName) // it may hold a password
	}
	return true, nil
}

// otlpVariable prefers the signal's own variable to the common one.
func otlpVariable(signal, setting string) (name, value string) {
	for _, name = range []string{"OTEL_EXPORTER_OTLP_" + signal + "_" + setting, "OTEL_EXPORTER_OTLP_" + setting} {
		if value = strings.TrimSpace(os.Getenv(name)); value != "" {
			break
		}
	}
	return name, value
}
