package yoid

import (
	"context"
	"fmt"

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
	if !g.lock() {
		return g.closedErr()
	}
	defer g.unlock()
	return g.flush(ctx, false)
}

func (g *Group) flush(ctx context.Context, onlyLast bool) error {
	g.publishStaged()
	flush, state := g.services.Messages.Flush(g.step, onlyLast), flood.FlushPending
	defer flush.Cancel()
	changedFrom := func(old flood.FlushState) func() bool {
		return func() bool {
			if state = flush.State(); state < flood.FlushDone && g.left {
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
			return fmt.Errorf("%w for longer than RetainFor (%v) or RetainBytes covers, so messages expired before they got out: send them again", ErrCutOff, g.cfg.RetainFor)
		case flood.FlushCutOff:
			err = g.awaitNetwork(ctx, changedFrom(state))
		default:
			err = g.awaitGroup(ctx, changedFrom(state))
		}
		if err != nil {
			return err
		}
	}
}

func (g *Group) awaitNetwork(ctx context.Context, back func() bool) error {
	patience, cancel := context.WithTimeout(ctx, g.cfg.RetainFor)
	defer cancel()
	switch err := g.await(patience, back); {
	case err == nil || g.closed:
		return err
	case ctx.Err() != nil:
		return fmt.Errorf("%w, so its last messages may have reached nobody: check the network (%w)", ErrCutOff, err)
	}
	return fmt.Errorf("%w for %v, so its last messages may have reached nobody: check the network", ErrCutOff, g.cfg.RetainFor)
}
