package yoid

import (
	"context"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// censusQueue runs one census at a time. A census that has begun may have passed
// a newcomer by, so those who ask meanwhile share the next.
type censusQueue struct {
	next    *sharedCensus // nil while nobody waits for one
	running bool
}

type sharedCensus struct {
	done    chan struct{}
	members []Member
	whole   bool
}

// census returns what arrange makes of a census that begins after the call.
func (g *Group) census(ctx context.Context) (members []Member, whole bool, err error) {
	if !g.lock() {
		return nil, false, g.closedErr()
	}
	q := &g.censuses
	if q.next == nil {
		q.next = &sharedCensus{done: make(chan struct{})}
	}
	c := q.next
	if !q.running {
		q.running = true
		g.workers.Go(func() { q.run(g) })
	}
	g.unlock()
	select {
	case <-c.done:
		return slices.Clone(c.members), c.whole, nil
	case <-ctx.Done():
		return nil, false, ctx.Err()
	case <-g.ctx.Done():
		return nil, false, g.closedErr()
	}
}

func (q *censusQueue) run(g *Group) {
	for g.lock() {
		c := q.next
		if q.next, q.running = nil, c != nil; c == nil {
			g.unlock()
			return
		}
		ticket := g.services.Census.Take(g.step)
		var answers []wire.Member
		var complete bool
		err := g.await(g.ctx, func() bool {
			if !complete {
				answers, complete = g.services.Census.Members(ticket)
			}
			return complete
		})
		if g.unlock(); err != nil {
			return
		}
		c.members, c.whole = arrange(answers)
		close(c.done)
	}
}
