package yoid

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// inbox gives each of the engine's deliveries to one call of Receive. It holds the
// batch that the application is working through, so that it takes the group's
// lock once per batch and not once per message.
type inbox struct {
	step *stepper

	mu       sync.Mutex // taken before the group's
	batch    openBatch
	loadedAt clock.Time

	progressed atomic.Bool // since the engine last heard
	readable   chan struct{}

	// These are under the group's lock.
	waiting  int // calls of Receive
	messages uint64
	bytes    uint64
	gaps     uint64
	lost     uint64 // messages that the gaps covered
}

func (in *inbox) receive(ctx context.Context) (Message, error) {
	for waited := false; ; waited = true {
		in.mu.Lock()
		if !waited && in.batch.holdsMore() {
			m := in.batch.next()
			in.mu.Unlock()
			if !in.progressed.Load() {
				in.progressed.Store(true)
			}
			return m, nil
		}
		m, ok, err := in.refill(ctx, waited)
		in.mu.Unlock()
		if ok || err != nil {
			return m, err
		}
		select {
		case <-in.readable:
		case <-ctx.Done():
		case <-in.step.ctx.Done():
		}
	}
}

// refill takes the next delivery from the log. If there is none, and no error,
// the caller counts as waiting until it calls again.
func (in *inbox) refill(ctx context.Context, waited bool) (m Message, ok bool, err error) {
	s := in.step
	if !s.lock() {
		return m, false, s.closedErr()
	}
	defer s.unlock()
	if waited {
		in.waiting--
	}
	if !in.batch.holdsMore() {
		d, ok := s.services.Messages.Read(s.current)
		switch {
		case !ok && ctx.Err() != nil:
			return m, false, ctx.Err()
		case !ok:
			in.waiting++
			return m, false, nil
		case d.Lost:
			in.gaps++
			if d.First > 0 {
				in.lost += d.Last - d.First + 1
			}
			return m, false, &GapError{From: ID(d.From.ID), First: d.First, Last: d.Last}
		}
		in.messages += d.Last - d.First + 1
		in.bytes += uint64(len(d.Whole) + len(d.Batch))
		if d.Whole != nil {
			return Message{From: ID(d.From.ID), Seq: d.First, Data: d.Whole}, true, nil
		}
		in.batch.load(ID(d.From.ID), d.First, d.Batch)
		in.loadedAt = s.now
	}
	m = in.batch.next()
	if in.waiting > 0 && in.batch.holdsMore() {
		signal(in.readable)
	}
	return m, true, nil
}

func (in *inbox) endStep() {
	if in.waiting > 0 && in.step.services.Messages.Readable(in.step.current) {
		signal(in.readable)
	}
}

// attend keeps an application that works through a long batch from counting as stalled.
func (in *inbox) attend() {
	progressed := in.progressed.Swap(false)
	if progressed {
		in.step.services.Messages.Attend(in.step.current)
	}
}

// openSince returns when the batch in hand was taken from the log, or Never if there is
// none. The caller must not hold the group's lock.
func (in *inbox) openSince() clock.Time {
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.batch.holdsMore() {
		return clock.Never
	}
	return in.loadedAt
}

func (in *inbox) report(s *Stats) {
	s.MessagesReceived, s.BytesReceived, s.Gaps, s.MessagesLost = in.messages, in.bytes, in.gaps, in.lost
}

func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.batch.drop()
}
