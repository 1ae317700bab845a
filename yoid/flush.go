package yoid

import (
	"context"
	"fmt"

	"github.com/yoidnet/overlay/internal/engine"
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
	return g.awaitFlush(ctx, g.beginFlush())
}

func (g *Group) beginFlush() engine.Ticket {
	g.publishStaged()
	return g.engine.Flush(g.now)
}

func (g *Group) awaitFlush(ctx context.Context, ticket engine.Ticket) error {
	state := engine.FlushPending
	changedFrom := func(old engine.FlushState) func() bool {
		return func() bool {
			// What has held once stays true, even if the parent goes before the caller wakes.
			if state < engine.FlushDone {
				state = g.engine.Flushed(ticket)
			}
			if state < engine.FlushDone && g.left {
				state = engine.FlushDone
			}
			return state != old
		}
	}
	for {
		var err error
		switch state {
		case engine.FlushDone:
			return nil
		case engine.FlushLost:
			return fmt.Errorf("%w for longer than RetainFor (%v) or RetainBytes covers, so messages expired before they got out: send them again", ErrCutOff, g.cfg.RetainFor)
		case engine.FlushCutOff:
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
