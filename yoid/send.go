package yoid

import (
	"context"

	"github.com/yoidnet/overlay/internal/wire"
)

// MaxMessageSize is the most that Send takes.
const MaxMessageSize = wire.MaxMessage

// Send sends a copy of data to all other members. It returns once the message
// is in this member's log, and blocks while the slowest member that is reading
// lags too far. Concurrent calls take turns. After an error no member gets any
// of the message.
//
// It may be called from the loop that calls Receive, at any number of members. If
// more than [GroupConfig.RetainBytes] then waits to be received, it fails with [ErrBacklog].
func (g *Group) Send(ctx context.Context, data []byte) error {
	if err := g.outbox.check(ctx, data); err != nil {
		return err
	}
	staged := g.outbox.tryStage(data)
	if staged {
		return nil
	}
	if !g.step.lock() {
		return g.step.closedErr()
	}
	defer g.step.unlock()
	return g.outbox.send(ctx, data)
}
