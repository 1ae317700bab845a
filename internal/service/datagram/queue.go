package datagram

import (
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/ring"
)

const (
	// A link's queue absorbs bursts up to maxQueueBytes, but a link that stays too
	// slow does not turn that into more delay than maxQueueWait. Both are guesses.
	maxQueueBytes = 4 << 20
	maxQueueWait  = time.Second
	// trimInterval is how long a burst's memory is kept for the next. It is a guess.
	trimInterval = time.Second

	// What a datagram takes in memory beside its data: a slot in a ring that may be half
	// empty, and its route. So empty ones fill a queue too.
	slotBytes     = 256
	waypointBytes = 24

	// levels number the priorities from zero, lowest first.
	levels = 2*wire.MaxPriority + 1
)

func levelOf(d *wire.Datagram) int { return int(d.Priority + wire.MaxPriority) }

type queued struct {
	wire.Datagram
	at clock.Time
}

func (q *queued) cost() int { return slotBytes + len(q.Data) + waypointBytes*len(q.Route) }

// queue holds the datagrams that wait for one link, within maxQueueBytes. Those of one
// level keep their order. The zero value is empty.
type queue struct {
	levels        [levels]ring.Ring[queued]
	length, bytes int         // over all levels
	checkedAt     clock.Time  // for age; one look in an instant is enough
	droppedAt     clock.Time  // for age; zero if none has been
	trimAt        clock.Timer // runs while a ring is not small
}

// push makes room by dropping the oldest of the lowest level, which may be d.
func (q *queue) push(now clock.Time, d *wire.Datagram) (dropped uint64) {
	item, own := queued{*d, now}, &q.levels[levelOf(d)]
	own.Push(item)
	q.length++
	q.bytes += item.cost()
	if !own.Small() && !q.trimAt.Running() {
		q.trimAt.Set(now, trimInterval)
	}
	for level := 0; q.bytes > maxQueueBytes; {
		if q.first(level) == nil {
			level++
			continue
		}
		q.pop(level)
		dropped++
	}
	return dropped
}

// first returns the oldest of a level, or nil.
func (q *queue) first(level int) *queued {
	if r := &q.levels[level]; r.Len() > 0 {
		return r.First()
	}
	return nil
}

func (q *queue) pop(level int) {
	r := &q.levels[level]
	q.length--
	q.bytes -= r.First().cost()
	r.Pop()
}

// expire drops those that have waited for too long.
func (q *queue) expire(now clock.Time) (dropped uint64) {
	if q.checkedAt == now {
		return 0
	}
	q.checkedAt = now
	for level := range levels {
		for q.wait(now, level) > maxQueueWait {
			q.pop(level)
			q.droppedAt = now
			dropped++
		}
	}
	return dropped
}

func (q *queue) expiring(now clock.Time) bool {
	return q.droppedAt != 0 && now-q.droppedAt < maxQueueWait
}

func (q *queue) wait(now clock.Time, level int) time.Duration {
	if first := q.first(level); first != nil {
		return now - first.at
	}
	return 0
}

func (q *queue) longestWait(now clock.Time) (longest time.Duration) {
	for level := range levels {
		longest = max(longest, q.wait(now, level))
	}
	return longest
}

func (q *queue) tick(now clock.Time) {
	if !q.trimAt.Due(now) {
		return
	}
	q.trimAt.Stop()
	for level := range q.levels {
		r := &q.levels[level]
		r.Trim()
		if !r.Small() {
			q.trimAt.Set(now, trimInterval)
		}
	}
}

func (q *queue) check() error {
	held := 0
	for level := range q.levels {
		held += q.levels[level].Len()
	}
	if held != q.length || q.bytes > maxQueueBytes || q.bytes < held*slotBytes || held == 0 && q.bytes != 0 {
		return fmt.Errorf("the queue holds %d, and counts %d of %d bytes", held, q.length, q.bytes)
	}
	return nil
}
