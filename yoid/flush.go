package yoid

import (
	"context"
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/service/flood"
)

// Flush returns once every live member has in its log, read or not, all that
// this member has sent. From then on those messages survive its crash.
//
// Members that have been out of reach for about 3 s count as dead. If that leaves
// nobody, Flush waits as long as this member may be the one that is cut off, and
// after RetainFor fails with [ErrCutOff]. So does the next Flush after messages
// have expired in an outage. A member that is alone at a rendezvous server that
// has just started waits about 12 s, for any running group to show itself.
func (g *Group) Flush(ctx context.Context) error {
	if !g.step.lock() {
		return g.step.closedErr()
	}
	defer g.step.unlock()
	return g.flusher.flush(ctx, false)
}

// flusher turns the states of the engine's flushes into waits and errors.
type flusher struct {
	step      *stepper
	progress  *progress
	outbox    *outbox
	retainFor time.Duration
}

// flush suspends a step until all have all of this member's messages, or only its last.
func (f *flusher) flush(ctx context.Context, onlyLast bool) error {
	f.outbox.publishStaged()
	flush, state := f.step.services.Messages.Flush(f.step.current, onlyLast), flood.FlushPending
	defer flush.Cancel()
	changedFrom := func(old flood.FlushState) func() bool {
		return func() bool {
			state = flush.State()
			if state < flood.FlushDone && f.progress.hasLeft() {
				state = flood.FlushDone
			}
			return state != old
		}
	}
	for {
		var err error
		switch state {
		case flood.FlushDone:
			return nil
		case flood.FlushLost:
			return fmt.Errorf("%w for longer than RetainFor (%v) or RetainBytes covers, so messages expired before they got out: send them again", ErrCutOff, f.retainFor)
		case flood.FlushCutOff:
			err = f.awaitNetwork(ctx, changedFrom(state))
		default:
			err = f.progress.awaitGroup(ctx, changedFrom(state))
		}
		if err != nil {
			return err
		}
	}
}

func (f *flusher) awaitNetwork(ctx context.Context, back func() bool) error {
	patience, cancel := context.WithTimeout(ctx, f.retainFor)
	defer cancel()
	err := f.step.await(patience, back)
	switch {
	case err == nil || f.step.over():
		return err
	case ctx.Err() != nil:
		return fmt.Errorf("%w, so its last messages may have reached nobody: check the network (%w)", ErrCutOff, err)
	}
	return fmt.Errorf("%w for %v, so its last messages may have reached nobody: check the network", ErrCutOff, f.retainFor)
}
