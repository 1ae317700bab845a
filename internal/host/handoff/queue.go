// Package handoff runs code that the user gave to the library on goroutines of
// its own, where it may be slow, block or call back without holding anything up.
package handoff

import (
	"sync"
	"time"
)

// Patience is how long closing waits for the user's code at a time. It cannot
// wait for good, since that code may be the one that closes.
const Patience = time.Second

// Loss is a run of items that a queue has dropped.
type Loss struct {
	Count int
	Since time.Time
}

func (l *Loss) add(count int) {
	if l.Count == 0 {
		l.Since = time.Now()
	}
	l.Count += count
}

type entry[T any] struct {
	item      T
	lostAfter Loss
}

// Queue passes items to a function in order, one at a time. It has a goroutine
// only while it has items, and is safe for concurrent use.
type Queue[T any] struct {
	limit  int
	handle func(T)
	report func(Loss)

	mu      sync.Mutex
	waiting []entry[T]
	lost    Loss          // ahead of all that wait
	idle    chan struct{} // nil without a goroutine, and closed when that ends
	closed  bool
}

// NewQueue returns a queue in which up to limit items wait for handle. It drops
// those beyond, and calls report in their place.
func NewQueue[T any](limit int, handle func(T), report func(Loss)) *Queue[T] {
	return &Queue[T]{limit: limit, handle: handle, report: report}
}

// Push never blocks. After Close it does nothing.
func (q *Queue[T]) Push(item T) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
	case len(q.waiting) == q.limit:
		q.waiting[q.limit-1].lostAfter.add(1)
	default:
		if q.waiting = append(q.waiting, entry[T]{item: item}); q.idle == nil {
			q.idle = make(chan struct{})
			go q.drain()
		}
	}
}

// Len counts the items that wait.
func (q *Queue[T]) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting)
}

func (q *Queue[T]) drain() {
	q.mu.Lock()
	for q.lost.Count > 0 || len(q.waiting) > 0 {
		if lost := q.lost; lost.Count > 0 {
			q.lost = Loss{}
			q.mu.Unlock()
			q.report(lost)
		} else {
			next := q.waiting[0]
			q.waiting[0], q.waiting, q.lost = entry[T]{}, q.waiting[1:], next.lostAfter
			q.mu.Unlock()
			q.handle(next.item)
		}
		q.mu.Lock()
	}
	close(q.idle)
	q.waiting, q.idle = nil, nil
	q.mu.Unlock()
}

// Close waits for the items to be handled. After Patience it drops the rest, and
// waits as long again for the call in progress. If that outlasts Close, the
// goroutine reports the loss and ends when it returns.
func (q *Queue[T]) Close() {
	q.mu.Lock()
	idle, first := q.idle, !q.closed
	q.closed = true
	q.mu.Unlock()
	if !first || idle == nil || ends(idle) {
		return
	}
	q.mu.Lock()
	for _, e := range q.waiting {
		q.lost.add(1 + e.lostAfter.Count)
	}
	q.waiting = nil
	q.mu.Unlock()
	ends(idle)
}

// Call runs f, and waits for it no longer than Patience.
func Call(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	ends(done)
}

func ends(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-time.After(Patience):
		return false
	}
}
