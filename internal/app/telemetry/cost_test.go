//go:build unix

package telemetry

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

const (
	costMembers  = 8
	costMessages = 500_000 // of 100 bytes, the size at which a cost per message shows most
)

func check(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for a wrong argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// stream sends the messages through a new group, and returns the CPU time that took.
// With telemetry, every member is scraped at the start and then once a second.
func stream(b *testing.B, withTelemetry bool) time.Duration {
	ctx, cancel := context.WithCancel(b.Context())
	defer cancel()
	providers, err := Start(ctx, Config{Prometheus: withTelemetry, Logger: slog.Default()})
	check(b, err)
	server, err := rendezvous.Listen(rendezvous.Config{Listen: "127.0.0.1:0"})
	check(b, err)
	defer server.Close()
	groups := make([]*yoid.Group, costMembers)
	for i := range groups {
		peer, err := yoid.NewPeer(yoid.Config{Listen: "127.0.0.1:0", MeterProvider: providers.Meters, TracerProvider: providers.Tracers})
		check(b, err)
		defer peer.Close()
		groups[i], err = peer.Join(ctx, "yoid://"+server.Addr().String()+"/cost", yoid.GroupConfig{})
		check(b, err)
	}

	start := cpuTime()
	go func() {
		for ; withTelemetry && ctx.Err() == nil; time.Sleep(time.Second) {
			providers.Metrics.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/metrics", nil))
		}
	}()
	var receivers sync.WaitGroup
	for _, group := range groups[1:] {
		receivers.Go(func() {
			for range costMessages {
				if _, err := group.Receive(ctx); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	message := make([]byte, 100)
	for range costMessages {
		check(b, groups[0].Send(ctx, message))
	}
	receivers.Wait()
	return cpuTime() - start
}

// BenchmarkCost reports the median ratio of CPU time with telemetry to that
// without, over pairs of runs. The stream is bound by CPU.
//
//	go test ./internal/app/telemetry -run '^$' -bench Cost -benchtime 15x
func BenchmarkCost(b *testing.B) {
	var ratios []float64
	for b.Loop() {
		took, first := map[bool]time.Duration{}, len(ratios)%2 == 0
		took[first] = stream(b, first)
		took[!first] = stream(b, !first)
		ratios = append(ratios, float64(took[true])/float64(took[false]))
	}
	slices.Sort(ratios)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ratios[len(ratios)/2], "with/without")
	b.ReportMetric(ratios[len(ratios)/4], "lower-quartile")
	b.ReportMetric(ratios[len(ratios)*3/4], "upper-quartile")
}
