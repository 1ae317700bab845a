package yoid

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Message is what another member sent.
type Message struct {
	From ID
	// Seq counts the sender's messages from 1 after each Join.
	Seq uint64
	// Data is the caller's to keep.
	Data []byte
}

// slabSize is how many bytes of small messages share one allocation, and so the
// most that keeping one of them can pin.
const slabSize = 4 << 10

// inbox holds the batch that the application is working through, so that
// Receive takes the group's lock once per batch and not once per message.
type inbox struct {
	mu       sync.Mutex // taken before the group's
	from     ID
	seq      uint64 // of the next message
	slab     []byte // the next messages, in memory that goes to the application
	rest     []byte // those after them, within pooled
	pooled   []byte
	loadedAt clock.Time

	progressed atomic.Bool // since the engine last heard

	waiting  int // Receives, under the group's lock
	readable chan struct{}
}

// Receive returns the next message from another member, or a [*GapError] in
// place of messages that are lost; call it again after one. ctx ends only a wait:
// what has arrived is returned even if ctx has ended.
//
// From its first call on, a member that reads slowly slows the senders. One that
// stops for [GroupConfig.StallTimeout], its own or a waiting sender's, is
// left behind until it reads again.
func (g *Group) Receive(ctx context.Context) (Message, error) {
	in := &g.inbox
	for waited := false; ; waited = true {
		in.mu.Lock()
		if !waited && in.holdsMore() {
			m := in.next()
			in.mu.Unlock()
			if !in.progressed.Load() {
				in.progressed.Store(true)
			}
			return m, nil
		}
		m, ok, err := g.refill(ctx, waited)
		in.mu.Unlock()
		if ok || err != nil {
			return m, err
		}
		select {
		case <-in.readable:
		case <-ctx.Done():
		case <-g.ctx.Done():
		}
	}
}

// Messages is Receive for a range loop. It yields each [*GapError] and goes on,
// and ends by yielding any other error: [ErrClosed], or ctx's. Unlike Receive it
// heeds ctx while messages are waiting, which in a busy group may be always.
func (g *Group) Messages(ctx context.Context) iter.Seq2[Message, error] {
	return func(yield func(Message, error) bool) {
		for ctx.Err() == nil {
			m, err := g.Receive(ctx)
			if _, gap := errors.AsType[*GapError](err); !yield(m, err) || err != nil && !gap {
				return
			}
		}
		yield(Message{}, ctx.Err())
	}
}

// refill takes the next delivery from the log. If there is none, and no error,
// the caller counts as waiting until it calls again.
func (g *Group) refill(ctx context.Context, waited bool) (m Message, ok bool, err error) {
	if !g.lock() {
		return m, false, g.closedErr()
	}
	defer g.unlock()
	in := &g.inbox
	if waited {
		in.waiting--
	}
	if !in.holdsMore() {
		d, ok := g.services.Messages.Read(g.step)
		switch {
		case !ok && ctx.Err() != nil:
			return m, false, ctx.Err()
		case !ok:
			in.waiting++
			return m, false, nil
		case d.Lost:
			if g.counters.Gaps++; d.First > 0 {
				g.counters.MessagesLost += d.Last - d.First + 1
			}
			return m, false, &GapError{From: ID(d.From.ID), First: d.First, Last: d.Last}
		}
		g.counters.MessagesReceived += d.Last - d.First + 1
		if g.counters.BytesReceived += uint64(len(d.Whole) + len(d.Batch)); d.Whole != nil {
			return Message{From: ID(d.From.ID), Seq: d.First, Data: d.Whole}, true, nil
		}
		in.load(ID(d.From.ID), d.First, d.Batch)
		in.loadedAt = g.now
	}
	m = in.next()
	if in.waiting > 0 && in.holdsMore() {
		signal(in.readable)
	}
	return m, true, nil
}

func (in *inbox) holdsMore() bool { return len(in.slab) > 0 || len(in.rest) > 0 }

func (in *inbox) load(from ID, seq uint64, batch []byte) {
	in.from, in.seq = from, seq
	if len(batch) <= slabSize {
		in.slab = bytes.Clone(batch)
		return
	}
	in.pooled = payload.Copy(batch)
	in.rest = in.pooled
}

func (in *inbox) next() Message {
	if len(in.slab) == 0 {
		in.cutSlab()
	}
	m := Message{From: in.from, Seq: in.seq}
	m.Data, in.slab, _ = wire.CutMessage(in.slab)
	if in.seq++; len(in.slab) == 0 {
		in.slab = nil
	}
	return m
}

// cutSlab copies out as many messages as fit a slab, and at least one.
func (in *inbox) cutSlab() {
	_, after, _ := wire.CutMessage(in.rest)
	for {
		_, further, ok := wire.CutMessage(after)
		if !ok || len(in.rest)-len(further) > slabSize {
			break
		}
		after = further
	}
	in.slab, in.rest = bytes.Clone(in.rest[:len(in.rest)-len(after)]), after
	if len(in.rest) == 0 {
		payload.Put(in.pooled)
		in.rest, in.pooled = nil, nil
	}
}

func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	payload.Put(in.pooled)
	in.slab, in.rest, in.pooled = nil, nil, nil
}
