// Package monitor gives each command of a program its --http flag and its
// telemetry. One Monitor serves the whole process, however many groups it is in.
package monitor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/dashboard"
	"github.com/yoidnet/overlay/internal/app/telemetry"
	"github.com/yoidnet/overlay/yoid"
)

const (
	// exportPatience is how long a collector that is down can delay an exit.
	exportPatience = 2 * time.Second
	requestTimeout = 10 * time.Second
	maxHeaderBytes = 16 << 10
)

// Monitor is where a command reports what it runs.
type Monitor struct {
	*dashboard.Board
	// URL is the dashboard's, or empty without --http.
	URL string

	providers *telemetry.Providers
	server    *http.Server
	log       *slog.Logger
}

type contextKey struct{}

// From returns the Monitor of a command that is running.
func From(ctx context.Context) *Monitor { return ctx.Value(contextKey{}).(*Monitor) }

// Attach declares --http, and runs each command that root has so far under a Monitor.
func Attach(root *cobra.Command) {
	var address cli.LocalAddress
	root.PersistentFlags().Var(&address, "http", "serve the dashboard, metrics and health checks here; a port alone means loopback")
	cli.WrapRuns(root, func(cmd *cobra.Command, run func() error) error {
		m, err := start(cmd, string(address))
		if err != nil {
			return err
		}
		defer m.stop(cmd.Context())
		cmd.SetContext(context.WithValue(cmd.Context(), contextKey{}, m))
		return run()
	})
}

func start(cmd *cobra.Command, address string) (_ *Monitor, err error) {
	root := cmd.Root()
	m := &Monitor{Board: dashboard.New(root.Name(), root.Version), log: cli.LoggerOf(cmd, slog.LevelInfo)}
	m.providers, err = telemetry.Start(cmd.Context(), telemetry.Config{
		Program: root.Name(), Version: root.Version, Prometheus: address != "", Logger: m.log,
	})
	if err != nil {
		return nil, cli.Usage(err)
	}
	if address != "" {
		if err := m.serve(address); err != nil {
			m.stop(cmd.Context())
			return nil, err
		}
	}
	return m, nil
}

func (m *Monitor) serve(address string) error {
	listener, err := net.Listen("tcp", address)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		err = failure.Err
	}
	if err != nil {
		return fmt.Errorf("--http: cannot listen on TCP %s: %w; choose another address (port 0 picks a free one)", address, err)
	}
	handler, bound := m.Handler(m.providers.Metrics), *listener.Addr().(*net.TCPAddr)
	if bound.IP.IsLoopback() {
		handler = dashboard.LocalOnly(handler)
	} else if bound.IP.IsUnspecified() {
		bound.IP = net.IPv4(127, 0, 0, 1)
	}
	m.URL = "http://" + bound.String()
	m.server = &http.Server{
		Handler: handler, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(m.log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := m.server.Serve(dashboard.Limit(listener)); !errors.Is(err, http.ErrServerClosed) {
			m.log.Warn("the dashboard has stopped", "error", err)
		}
	}()
	m.log.Info("serving the dashboard", "url", m.URL, "address", listener.Addr().String())
	return nil
}

func (m *Monitor) stop(ctx context.Context) {
	if m.server != nil {
		m.server.Close()
	}
	m.export(ctx, m.providers.Stop)
}

// Flush pushes the metrics of a group or server that is about to close.
func (m *Monitor) Flush(ctx context.Context) { m.export(ctx, m.providers.FlushMetrics) }

func (m *Monitor) export(ctx context.Context, push func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), exportPatience)
	defer cancel()
	if err := push(ctx); err != nil {
		m.log.Warn("the last telemetry was not exported; check the OTEL_ variables and the collector", "error", err)
	}
}

// Log returns a logger whose records also reach the dashboard's recent events.
func (m *Monitor) Log(log *slog.Logger) *slog.Logger {
	if m.server == nil {
		return log
	}
	return slog.New(slog.NewMultiHandler(log.Handler(), m.LogHandler()))
}

// Instrument returns cfg with the process's providers.
func (m *Monitor) Instrument(cfg yoid.Config) yoid.Config {
	cfg.MeterProvider, cfg.TracerProvider = m.providers.Meters, m.providers.Tracers
	return cfg
}
