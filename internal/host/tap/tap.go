// Package tap lets this module's own tools look inside a real member, by way of
// the context that they give to Join. It keeps the engine out of the public API.
package tap

import (
	"context"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Tap is called under the group's lock, so it must not block or call the group.
type Tap interface {
	// Configure sees the engine's settings before it starts, and may change them.
	Configure(*engine.Config)
	Event(event.Event)
}

type key struct{}

// With returns a context that gives t the group that is joined under it.
func With(ctx context.Context, t Tap) context.Context { return context.WithValue(ctx, key{}, t) }

// NewEngine is engine.New, seen by the context's tap if it has one.
func NewEngine(ctx context.Context, cfg engine.Config, host engine.Host, now clock.Time) *engine.Engine {
	if t, ok := ctx.Value(key{}).(Tap); ok {
		t.Configure(&cfg)
		host = tapped{host, t}
	}
	return engine.New(cfg, host, now)
}

type tapped struct {
	engine.Host
	tap Tap
}

func (t tapped) Notify(e event.Event) {
	t.tap.Event(e)
	t.Host.Notify(e)
}
