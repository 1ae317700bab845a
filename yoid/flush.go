package yoid

import (
	"context"
	"errors"
	"fmt"
)

// Flush returns once every live member has in its log, read or not, all that
// this member has sent. From then on those messages survive its crash.
//
// Members that have been out of reach for about 3 s count as dead. But if that
// leaves nobody, and the rendezvous is silent too, Flush waits for this member's
// network to return, and after RetainFor fails with [ErrCutOff].
func (g *Group) Flush(ctx context.Context) error {
	if !g.lock() {
		return g.closedErr()
	}
	defer g.unlock()
	return g.flush(ctx)
}

// flush is Flush within a step.
func (g *Group) flush(ctx context.Context) error {
	g.publishStaged()
	ticket, sent := g.engine.Flush(g.now), g.counters.MessagesSent
	flushed := false
	settled := func() bool {
		stranded := sent > g.flushed && g.engine.Stranded()
		// What has held once stays true, even if the parent goes before the caller wakes.
		flushed = flushed || g.left || !stranded && g.engine.Flushed(ticket)
		return flushed || stranded
	}
	for {
		if err := g.awaitGroup(ctx, settled); err != nil {
			return err
		}
		if flushed {
			g.flushed = max(g.flushed, sent)
			return nil
		}
		if err := g.awaitNetwork(ctx); err != nil {
			return err
		}
	}
}

func (g *Group) awaitNetwork(ctx context.Context) error {
	patience, cancel := context.WithTimeout(ctx, g.cfg.RetainFor)
	defer cancel()
	err := g.await(patience, func() bool { return g.left || !g.engine.Stranded() })
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return fmt.Errorf("%w for %v, so its last messages may have reached nobody: check the network", ErrCutOff, g.cfg.RetainFor)
	}
	return err
}
