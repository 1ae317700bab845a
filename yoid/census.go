package yoid

import (
	"context"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// censuses runs one census at a time. A census that has begun may have passed
// a newcomer by, so those who ask meanwhile share the next.
type censuses struct {
	step    *stepper
	next    *sharedCensus // nil while nobody waits for one
	running bool
}

type sharedCensus struct {
	done    chan struct{}
	members []Member
	whole   bool
}

// take returns what arrange makes of a census that begins after the call.
func (q *censuses) take(ctx context.Context) (members []Member, whole bool, err error) {
	if !q.step.lock() {
		return nil, false, q.step.closedErr()
	}
	if q.next == nil {
		q.next = &sharedCensus{done: make(chan struct{})}
	}
	c := q.next
	if !q.running {
		q.running = true
		q.step.spawn(q.run)
	}
	q.step.unlock()
	select {
	case <-c.done:
		return slices.Clone(c.members), c.whole, nil
	case <-ctx.Done():
		return nil, false, ctx.Err()
	case <-q.step.ctx.Done():
		return nil, false, q.step.closedErr()
	}
}

func (q *censuses) run() {
	for q.step.lock() {
		c := q.next
		q.next, q.running = nil, c != nil
		if c == nil {
			q.step.unlock()
			return
		}
		ticket := q.step.services.Census.Take(q.step.current)
		var answers []wire.Member
		var complete bool
		err := q.step.await(q.step.ctx, func() bool {
			if !complete {
				answers, complete = q.step.services.Census.Collect(ticket)
			}
			return complete
		})
		q.step.unlock()
		if err != nil {
			return
		}
		c.members, c.whole = arrange(answers)
		close(c.done)
	}
}
