package yoid

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
)

// maxWhole is the largest message that travels in one batch, behind its length.
const maxWhole = wire.MaxPayload - binary.MaxVarintLen32

// outbox puts the messages of Send into the engine, whole and in the order of the calls.
// While the links' writers are busy it gathers them into a batch. A batch is begun
// only when the engine can take it, so it can go at any time.
type outbox struct {
	step        *stepper
	progress    *progress
	links       *links
	muted       bool // another peer is the Source
	retainBytes int

	staged    stagedBatch
	line      line
	waiting   int  // of those in line, for the engine's window
	finishing bool // since Leave

	messages uint64
	bytes    uint64
	pushBack time.Duration
}

// stagedBatch is a batch in the making. It holds a buffer only while it is not empty.
type stagedBatch struct {
	payload []byte
	count   int
}

func (b *stagedBatch) empty() bool { return b.count == 0 }

// fits reports whether data can join messages that are there already.
func (b *stagedBatch) fits(data []byte) bool {
	return b.count > 0 && len(b.payload)+len(data) <= maxWhole
}

func (b *stagedBatch) add(data []byte) {
	if b.count == 0 {
		b.payload = payload.Get(wire.MaxPayload)[:0]
	}
	b.payload = wire.AppendMessage(b.payload, data)
	b.count++
}

func (b *stagedBatch) take() wire.Batch {
	batch := wire.Batch{Count: b.count, Payload: payload.Fit(b.payload)}
	*b = stagedBatch{}
	return batch
}

func (b *stagedBatch) drop() {
	payload.Put(b.payload)
	*b = stagedBatch{}
}

// line holds the calls of Send in the order that they came. Only the first may
// publish, so nothing comes between the chunks of a large message, and no
// goroutine starves another.
type line struct {
	turns []turn
	last  turn
}

type turn uint64

func (l *line) empty() bool         { return len(l.turns) == 0 }
func (l *line) isFirst(t turn) bool { return l.turns[0] == t }

func (l *line) enter() turn {
	l.last++
	l.turns = append(l.turns, l.last)
	return l.last
}

func (l *line) leave(t turn) {
	at := slices.Index(l.turns, t)
	l.turns = slices.Delete(l.turns, at, at+1)
}

// check needs no lock.
func (o *outbox) check(ctx context.Context, data []byte) error {
	if len(data) > MaxMessageSize {
		return fmt.Errorf("%w: %d bytes, limit %d; send it in parts", ErrTooLarge, len(data), MaxMessageSize)
	}
	if o.muted {
		return ErrNotSource
	}
	return ctx.Err()
}

// tryStage adds data to a staged batch that has room, which takes no step.
func (o *outbox) tryStage(data []byte) bool {
	o.step.hold()
	fits := o.staged.fits(data)
	if fits {
		o.staged.add(data)
		o.count(data)
	}
	o.step.letGo()
	return fits
}

func (o *outbox) count(data []byte) {
	o.messages++
	o.bytes += uint64(len(data))
}

// send is Send within a step.
func (o *outbox) send(ctx context.Context, data []byte) error {
	t := o.line.enter()
	defer o.line.leave(t)
	if err := o.awaitTurn(ctx, t, data); err != nil {
		return err
	}
	switch {
	case len(data) > maxWhole:
		if err := o.sendChunks(ctx, t, data); err != nil {
			return err
		}
	case !o.staged.empty() || o.links.writerComing():
		o.staged.add(data)
	default:
		whole := wire.AppendMessage(payload.Get(len(data) + binary.MaxVarintLen32)[:0], data)
		o.publish(wire.Batch{Count: 1, Payload: whole})
	}
	o.count(data)
	return nil
}

func (o *outbox) sendChunks(ctx context.Context, t turn, data []byte) error {
	for offset := 0; offset < len(data); offset += wire.MaxPayload {
		if err := o.awaitTurn(ctx, t, data); err != nil {
			if !o.step.over() {
				o.publish(flood.Abandonment())
			}
			return err
		}
		chunk := data[offset:min(offset+wire.MaxPayload, len(data))]
		o.publish(wire.Batch{Offset: offset, Total: len(data), Payload: payload.Copy(chunk)})
	}
	return nil
}

// awaitTurn returns when t is first in line, and data fits the staged batch or
// there is none and the engine can take one.
func (o *outbox) awaitTurn(ctx context.Context, t turn, data []byte) error {
	for !o.finishing {
		if !o.staged.fits(data) {
			o.publishStaged()
		}
		if o.mayPublish(t) {
			return nil
		}
		if err := o.pushedBack(ctx, t); err != nil {
			return err
		}
	}
	return ErrClosed
}

func (o *outbox) mayPublish(t turn) bool {
	return o.line.isFirst(t) && (!o.staged.empty() || o.step.services.Messages.CanPublish(o.step.current))
}

// pushedBack waits for the window, and charges the time to the link that held it shut.
func (o *outbox) pushedBack(ctx context.Context, t turn) error {
	s := o.step
	since, slowest := s.now, s.services.Messages.Slowest()
	o.waiting++
	if o.waiting == 1 {
		s.services.Messages.SetWaiting(s.current, true)
	}
	jammed := false
	err := o.progress.awaitGroup(ctx, func() bool {
		if o.finishing || o.mayPublish(t) {
			return true
		}
		slowest, jammed = s.services.Messages.Slowest(), jammed || s.services.Messages.Jammed()
		return jammed
	})
	if s.over() {
		return err
	}
	o.waiting--
	if o.waiting == 0 {
		s.services.Messages.SetWaiting(s.current, false)
	}
	o.pushBack += s.now - since
	if k := o.links.up(slowest); k != nil {
		k.heldBack(s.now - since)
	}
	if err == nil && jammed {
		return fmt.Errorf("%w: over %d bytes wait here while the others wait for this member; receive some first, or raise RetainBytes", ErrBacklog, o.retainBytes)
	}
	return err
}

// publish applies its effects at once, so that writerComing knows of them.
func (o *outbox) publish(b wire.Batch) {
	o.step.services.Messages.Publish(o.step.current, b)
	o.step.apply()
}

func (o *outbox) publishStaged() {
	if !o.staged.empty() {
		o.publish(o.staged.take())
	}
}

// endStep publishes a batch whose writer will not come, because its link has closed.
func (o *outbox) endStep() {
	if !o.staged.empty() && !o.links.writerComing() {
		o.publishStaged()
	}
}

// finish takes no more messages, and waits for the calls of Send to give up.
func (o *outbox) finish(ctx context.Context) error {
	o.publishStaged()
	o.finishing = true
	return o.step.await(ctx, o.line.empty)
}

func (o *outbox) release() { o.staged.drop() }

func (o *outbox) report(s *Stats) {
	s.MessagesSent, s.BytesSent, s.PushBack = o.messages, o.bytes, o.pushBack
}
