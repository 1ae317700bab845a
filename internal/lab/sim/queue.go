package sim

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

type taskKind uint8

const (
	runAction      taskKind = iota
	tickEngine              // driver's deadline
	wakeEnd                 // end has acknowledgements to read, or must retransmit
	expireEnd               // end may have been silent for too long
	answerRegister          // driver gets the roster for frame

	// The rest are packets on their way to a host.
	carrySegment // of one of end's streams
	carryClose   // of end
	carryPacket  // frame, outside any link
)

// task is anything that happens at a set time. It is one flat type so that a
// packet costs no allocation.
type task struct {
	kind     taskKind
	graceful bool
	queued   bool // has passed the receiver's access link
	from, to int32
	size     int32 // on the wire
	segment  segment
	end      *end
	driver   *driver
	frame    wire.Frame
	datagram *datagramPacket
	roster   *wire.Roster
	action   func()
}

type entry struct {
	at    time.Duration
	order uint32 // breaks ties, first come first served
	slot  uint32
}

func (a entry) before(b entry) bool {
	return a.at < b.at || a.at == b.at && int32(a.order-b.order) < 0
}

// agenda is a four-way heap of small entries over a slab of tasks.
type agenda struct {
	heap  []entry
	tasks []task
	free  []uint32
	order uint32
}

func (q *agenda) push(at time.Duration, t *task) {
	q.order++
	e := entry{at: at, order: q.order}
	if n := len(q.free); n > 0 {
		e.slot, q.free = q.free[n-1], q.free[:n-1]
		q.tasks[e.slot] = *t
	} else {
		e.slot = uint32(len(q.tasks))
		q.tasks = append(q.tasks, *t)
	}
	i := len(q.heap)
	q.heap = append(q.heap, e)
	for h := q.heap; i > 0 && e.before(h[(i-1)/4]); i = (i - 1) / 4 {
		h[i] = h[(i-1)/4]
	}
	q.heap[i] = e
}

func (q *agenda) dueBy(limit time.Duration) bool {
	return len(q.heap) > 0 && q.heap[0].at <= limit
}

func (q *agenda) pop(into *task) time.Duration {
	first, n := q.heap[0], len(q.heap)-1
	*into = q.tasks[first.slot]
	q.free = append(q.free, first.slot)

	h, last, i := q.heap, q.heap[n], 0
	for child := 1; child < n; child = 4*i + 1 {
		least := child
		for c := child + 1; c < min(child+4, n); c++ {
			if h[c].before(h[least]) {
				least = c
			}
		}
		if !h[least].before(last) {
			break
		}
		h[i], i = h[least], least
	}
	h[i] = last
	q.heap = h[:n]
	return first.at
}
