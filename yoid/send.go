package yoid

import (
	"context"
	"encoding/binary"
	"fmt"

	pool "github.com/libp2p/go-buffer-pool"

	"github.com/yoidnet/overlay/internal/wire"
)

// MaxMessageSize is the most that Send takes.
const MaxMessageSize = wire.MaxMessage

// maxWhole is the largest message that travels in one batch, behind its length.
const maxWhole = wire.MaxPayload - binary.MaxVarintLen32

// outbox gathers messages into a batch while the links' writers are busy. A
// batch is begun only when the engine can take it, so it can go at any time.
type outbox struct {
	staged   []byte
	count    int
	chunking bool // a large message is under way, and nothing may come between
}

// Send sends a copy of data to all other members. It returns once the message
// is in this member's log, and blocks while the slowest member that is reading
// lags too far. After an error no member gets any of the message.
func (g *Group) Send(ctx context.Context, data []byte) error {
	if err := g.checkSend(ctx, data); err != nil {
		return err
	}
	g.mu.Lock()
	if out := &g.outbox; out.count > 0 && len(out.staged)+len(data) <= maxWhole {
		out.staged, out.count = wire.AppendMessage(out.staged, data), out.count+1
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
	g.publishStaged()
	if err := g.awaitWindow(ctx, false); err != nil {
		return err
	}
	switch {
	case len(data) > maxWhole:
		if err := g.sendChunks(ctx, data); err != nil {
			return err
		}
	case g.writerComing():
		g.outbox.staged, g.outbox.count = wire.AppendMessage(pool.Get(wire.MaxPayload)[:0], data), 1
	default:
		payload := wire.AppendMessage(pool.Get(len(data) + binary.MaxVarintLen32)[:0], data)
		g.engine.Publish(g.now, wire.Batch{Count: 1, Payload: payload})
	}
	g.counters.countSent(data)
	return nil
}

// awaitWindow returns when the engine can take a batch and nothing is staged.
func (g *Group) awaitWindow(ctx context.Context, midMessage bool) error {
	for {
		if !g.windowOpen(midMessage) {
			if err := g.pushedBack(ctx, midMessage); err != nil {
				return err
			}
		}
		if g.leaving {
			return ErrClosed
		}
		if g.outbox.count == 0 {
			return nil
		}
		g.publishStaged() // another sender's, from while this one waited
	}
}

func (g *Group) windowOpen(midMessage bool) bool {
	return g.leaving || g.outbox.chunking == midMessage && g.engine.CanPublish()
}

// pushedBack waits for the window, and books the time to the link that held it shut.
func (g *Group) pushedBack(ctx context.Context, midMessage bool) error {
	since, slowest := g.now, g.engine.Slowest()
	err := g.awaitGroup(ctx, func() bool {
		open := g.windowOpen(midMessage)
		if !open {
			slowest = g.engine.Slowest()
		}
		return open
	})
	g.counters.PushBack += g.now - since
	if k := g.links[slowest]; k != nil {
		k.pushBack += g.now - since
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
	batch := wire.Batch{Count: out.count, Payload: out.staged}
	out.staged, out.count = nil, 0
	if staged := batch.Payload; len(staged) <= cap(staged)/2 { // the log is charged for capacity
		batch.Payload = pooledCopy(staged)
		pool.Put(staged)
	}
	g.engine.Publish(g.now, batch)
}

func (g *Group) sendChunks(ctx context.Context, data []byte) error {
	g.outbox.chunking = true
	defer func() { g.outbox.chunking = false }()
	for offset := 0; offset < len(data); offset += wire.MaxPayload {
		if err := g.awaitWindow(ctx, true); err != nil {
			return err
		}
		chunk := data[offset:min(offset+wire.MaxPayload, len(data))]
		g.engine.Publish(g.now, wire.Batch{Offset: offset, Total: len(data), Payload: pooledCopy(chunk)})
	}
	return nil
}

func pooledCopy(b []byte) []byte {
	c := pool.Get(len(b))
	copy(c, b)
	return c
}
