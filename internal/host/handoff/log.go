package handoff

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxRecords = 1024
	// refusalLifetime is how long a handler's refusal of a level is believed.
	refusalLifetime = 100 * time.Millisecond
	// maxDoubtful keeps records of a level that was last refused from crowding out others.
	maxDoubtful = maxRecords / 8
)

// Logger returns a logger that never blocks, and the function that closes its
// [Queue]. Every method of the target's handler runs behind that queue. Values
// are read there too, so they must not change once logged. A nil target is silent.
func Logger(target *slog.Logger) (_ *slog.Logger, closeQueue func()) {
	if target == nil || target.Handler() == slog.DiscardHandler {
		return slog.New(slog.DiscardHandler), func() {}
	}
	root := &handler{target: target.Handler, made: time.Now()}
	root.queue = NewQueue(maxRecords, record.deliver, func(lost Loss) {
		r := slog.NewRecord(lost.Since, slog.LevelWarn, "log records were dropped: the handler is too slow for this level of detail", 0)
		r.AddAttrs(slog.Int("count", lost.Count))
		record{context.Background(), root, r}.deliver()
	})
	return slog.New(root), root.queue.Close
}

type handler struct {
	queue  *Queue[record]
	target func() slog.Handler // called only behind the queue
	made   time.Time
	// For each level from debug to error: until when, counted from made, it is taken
	// to be disabled. It is zero unless the target's last answer was no.
	refusedUntil [4]atomic.Int64
}

type record struct {
	ctx context.Context
	by  *handler
	slog.Record
}

func (r record) deliver() {
	target, refusal := r.by.target(), r.by.refusal(r.Level)
	if !target.Enabled(r.ctx, r.Level) {
		refusal.Store(int64(time.Since(r.by.made) + refusalLifetime))
		return
	}
	refusal.Store(0)
	_ = target.Handle(r.ctx, r.Record) // slog ignores it too
}

func (h *handler) refusal(level slog.Level) *atomic.Int64 {
	const step = slog.LevelInfo - slog.LevelDebug
	return &h.refusedUntil[(min(max(level, slog.LevelDebug), slog.LevelError)-slog.LevelDebug)/step]
}

// Enabled errs toward yes, since only a record makes the target answer again.
func (h *handler) Enabled(_ context.Context, level slog.Level) bool {
	until := time.Duration(h.refusal(level).Load())
	return until == 0 || time.Since(h.made) >= until && h.queue.Len() < maxDoubtful
}

func (h *handler) Handle(ctx context.Context, r slog.Record) error {
	h.queue.Push(record{ctx, h, r.Clone()})
	return nil
}

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return h.derive(func() slog.Handler { return h.target().WithAttrs(attrs) })
}

func (h *handler) WithGroup(name string) slog.Handler {
	return h.derive(func() slog.Handler { return h.target().WithGroup(name) })
}

func (h *handler) derive(target func() slog.Handler) *handler {
	return &handler{queue: h.queue, target: sync.OnceValue(target), made: h.made}
}
