package yoid

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
)

// MaxMessageSize is the most that Send takes.
const MaxMessageSize = wire.MaxMessage

// maxWhole is the largest message that travels in one batch, behind its length.
const maxWhole = wire.MaxPayload - binary.MaxVarintLen32

// outbox gathers messages into a batch while the links' writers are busy. A
// batch is begun only when the engine can take it, so it can go at any time.
type outbox struct {
	staged []byte
	count  int

	// line holds the calls of Send in the order that they came. Only the first may
	// publish, so nothing comes between the chunks of a large message, and no
	// goroutine starves another.
	line     []turn
	lastTurn turn
	waiting  int // of those in line
}

type turn uint64

func (o *outbox) fits(data []byte) bool { return o.count > 0 && len(o.staged)+len(data) <= maxWhole }

func (o *outbox) stage(data []byte) {
	if o.count == 0 {
		o.staged = payload.Get(wire.MaxPayload)[:0]
	}
	o.staged, o.count = wire.AppendMessage(o.staged, data), o.count+1
}

func (o *outbox) queue() turn {
	o.lastTurn++
	o.line = append(o.line, o.lastTurn)
	return o.lastTurn
}

func (o *outbox) leave(t turn) {
	if at := slices.Index(o.line, t); at >= 0 { // a closed group has no line
		o.line = slices.Delete(o.line, at, at+1)
	}
}

// Send sends a copy of data to all other members. It returns once the message
// is in this member's log, and blocks while the slowest member that is reading
// lags too far. Concurrent calls take turns. After an error no member gets any
// of the message.
//
// It may be called from the loop that calls Receive, at any number of members. If
// more than [GroupConfig.RetainBytes] then waits to be received, it fails with [ErrBacklog].
func (g *Group) Send(ctx context.Context, data []byte) error {
	if err := g.checkSend(ctx, data); err != nil {
		return err
	}
	g.mu.Lock()
	if g.outbox.fits(data) {
		g.outbox.stage(data)
		g.counters.countSent(data)
		g.mu.Unlock()
		return nil
	}
	g.mu.Unlock()

	if !g.lock() {
		return g.closedErr()
	}
	defer g.unlock()
	return g.send(ctx, data)
}

func (g *Group) checkSend(ctx context.Context, data []byte) error {
	if len(data) > MaxMessageSize {
		return fmt.Errorf("%w: %d bytes, limit %d; send it in parts", ErrTooLarge, len(data), MaxMessageSize)
	}
	if g.muted {
		return ErrNotSource
	}
	return ctx.Err()
}

// send is Send within a step.
func (g *Group) send(ctx context.Context, data []byte) error {
	t := g.outbox.queue()
	defer g.outbox.leave(t)
	if err := g.awaitTurn(ctx, t, data); err != nil {
		return err
	}
	switch {
	case len(data) > maxWhole:
		if err := g.sendChunks(ctx, t, data); err != nil {
			return err
		}
	case g.outbox.count > 0 || g.writerComing():
		g.outbox.stage(data)
	default:
		whole := wire.AppendMessage(payload.Get(len(data) + binary.MaxVarintLen32)[:0], data)
		g.publish(wire.Batch{Count: 1, Payload: whole})
	}
	g.counters.countSent(data)
	return nil
}

// awaitTurn returns when t is first in line, and data fits the staged batch or
// there is none and the engine can take one.
func (g *Group) awaitTurn(ctx context.Context, t turn, data []byte) error {
	for !g.leaving {
		if !g.outbox.fits(data) {
			g.publishStaged()
		}
		if g.mayPublish(t) {
			return nil
		}
		if err := g.pushedBack(ctx, t); err != nil {
			return err
		}
	}
	return ErrClosed
}

func (g *Group) mayPublish(t turn) bool {
	return g.outbox.line[0] == t && (g.outbox.count > 0 || g.services.Messages.CanPublish(g.step))
}

// pushedBack waits for the window, and books the time to the link that held it shut.
func (g *Group) pushedBack(ctx context.Context, t turn) error {
	since, slowest := g.now, g.services.Messages.Slowest()
	if g.outbox.waiting++; g.outbox.waiting == 1 {
		g.services.Messages.SetWaiting(g.step, true)
	}
	jammed := false
	err := g.awaitGroup(ctx, func() bool {
		if g.leaving || g.mayPublish(t) {
			return true
		}
		slowest, jammed = g.services.Messages.Slowest(), jammed || g.services.Messages.Jammed()
		return jammed
	})
	if g.closed {
		return err
	}
	if g.outbox.waiting--; g.outbox.waiting == 0 {
		g.services.Messages.SetWaiting(g.step, false)
	}
	g.counters.PushBack += g.now - since
	if k := g.links[slowest]; k != nil {
		k.pushBack += g.now - since
	}
	if err == nil && jammed {
		return fmt.Errorf("%w: over %d bytes wait here while the others wait for this member; receive some first, or raise RetainBytes", ErrBacklog, g.cfg.RetainBytes)
	}
	return err
}

// writerComing reports whether staging a message would delay it on no link.
func (g *Group) writerComing() bool {
	var states [writing + 1]bool
	for _, k := range g.links {
		states[k.writer] = true
	}
	return states[woken] || states[writing] && !states[idle]
}

func (g *Group) publishStaged() {
	out := &g.outbox
	if out.count == 0 {
		return
	}
	batch := wire.Batch{Count: out.count, Payload: payload.Fit(out.staged)}
	out.staged, out.count = nil, 0
	g.publish(batch)
}

// publish applies its effects at once, so that writerComing knows of them.
func (g *Group) publish(b wire.Batch) {
	g.services.Messages.Publish(g.step, b)
	g.engine.Apply()
}

func (g *Group) sendChunks(ctx context.Context, t turn, data []byte) error {
	for offset := 0; offset < len(data); offset += wire.MaxPayload {
		if err := g.awaitTurn(ctx, t, data); err != nil {
			if !g.closed {
				g.publish(flood.Abandonment())
			}
			return err
		}
		chunk := data[offset:min(offset+wire.MaxPayload, len(data))]
		g.publish(wire.Batch{Offset: offset, Total: len(data), Payload: payload.Copy(chunk)})
	}
	return nil
}
