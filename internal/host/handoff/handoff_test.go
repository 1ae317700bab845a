package handoff

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestLossesAreReportedInTheirPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got []string
		q := NewQueue(2, func(i int) {
			time.Sleep(time.Minute)
			got = append(got, fmt.Sprint(i))
		}, func(l Loss) { got = append(got, fmt.Sprint("lost ", l.Count)) })
		for i := range 6 {
			q.Push(i)
			synctest.Wait()
		}
		time.Sleep(90 * time.Second)
		q.Push(6)
		time.Sleep(time.Hour)
		q.Close()
		if want := []string{"0", "1", "2", "lost 3", "6"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestCloseAccountsForAllThatASlowHandlerLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		handled, lost := 0, 0
		q := NewQueue(50, func(int) { time.Sleep(300 * time.Millisecond); handled++ }, func(l Loss) { lost += l.Count })
		for i := range 100 {
			q.Push(i)
		}
		if q.Close(); handled != 4 || lost != 96 {
			t.Errorf("%d were handled, and %d reported lost", handled, lost)
		}
	})
}

// gated is a handler whose Enabled and WithAttrs wait for a gate.
type gated struct {
	slog.Handler
	gate *chan struct{}
}

func (h gated) Enabled(ctx context.Context, level slog.Level) bool {
	<-*h.gate
	return h.Handler.Enabled(ctx, level)
}

func (h gated) WithAttrs(attrs []slog.Attr) slog.Handler {
	<-*h.gate
	return gated{h.Handler.WithAttrs(attrs), h.gate}
}

func TestRecordsKeepTheirTimeAndDropsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		gate, start := make(chan struct{}), time.Now().Format("2006-01-02T15:04:05.000")
		log, closeLog := Logger(slog.New(gated{slog.NewTextHandler(&out, nil), &gate}))
		log = log.With("a", 1).WithGroup("g")
		for i := range 1 + maxRecords + 7 {
			log.Info("m", "i", i)
			synctest.Wait()
		}
		time.Sleep(time.Hour)
		close(gate)
		closeLog()
		i := 0
		for line := range strings.Lines(out.String()) {
			want := fmt.Sprintf("a=1 g.i=%d\n", i)
			if i++; i == maxRecords+2 {
				want = "count=7\n"
			}
			if !strings.HasPrefix(line, "time="+start) || !strings.HasSuffix(line, want) {
				t.Fatalf("got %q, want the time %s and %q", line, start, want)
			}
		}
		if i != maxRecords+2 {
			t.Errorf("got %d records", i)
		}
	})
}

func TestDisabledLevelsTakeNoRoomAndCanBeTurnedOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		var level slog.LevelVar
		gate := make(chan struct{})
		close(gate)
		log, closeLog := Logger(slog.New(gated{slog.NewTextHandler(&out, &slog.HandlerOptions{Level: &level}), &gate}))
		log.Debug("hidden")
		if synctest.Wait(); log.Enabled(t.Context(), slog.LevelDebug) {
			t.Error("the handler's refusal was forgotten")
		}
		gate = make(chan struct{})
		time.Sleep(refusalLifetime)
		for range 2 * maxRecords {
			log.Debug("hidden")
		}
		log.Warn("trouble")
		close(gate)
		synctest.Wait()
		level.Set(slog.LevelDebug)
		time.Sleep(refusalLifetime)
		log.Debug("shown")
		closeLog()
		if got := out.String(); strings.Count(got, "\n") != 2 || !strings.Contains(got, "trouble") || !strings.Contains(got, "shown") {
			t.Errorf("the log is %q", got)
		}
	})
}

func BenchmarkDisabledLevel(b *testing.B) {
	direct := slog.New(slog.NewTextHandler(b.Output(), nil))
	queued, closeLog := Logger(direct)
	defer closeLog()
	for name, log := range map[string]*slog.Logger{"direct": direct, "queued": queued} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				log.Debug("hidden", "key", "value")
			}
		})
	}
}
