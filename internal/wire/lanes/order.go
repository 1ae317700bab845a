package lanes

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// orderSlots bounds what an Order holds. It stops waiting when half are taken.
	orderSlots = 1024
	// overtaking is how long a datagram is awaited after its lane's next has come. It is a guess.
	overtaking = 5 * time.Millisecond
	// A lane whose window is full sends again within a round trip and QUIC's delay of an acknowledgement.
	ackDelay = 25 * time.Millisecond
	// longestWait is a guess at what a live stream bears.
	longestWait = 250 * time.Millisecond
)

// Datagram is one of those that a link deals over its lanes.
type Datagram struct {
	Number uint32
	// Back is how far before Number the same lane's previous one was, or zero.
	Back uint8
	Data []byte // not nil
}

// Order puts datagrams back into sending order. It gives a missing one up after a
// short wait, and drops it if it comes later.
type Order struct {
	slots     [orderSlots]slot
	next, end uint32 // slots between them are in use
	started   bool
}

type slot struct {
	data     []byte
	giveUpAt clock.Time // while data is nil
}

// Put takes a datagram that has arrived on a path with the given round trip. If
// there is no room, the oldest are dropped.
func (o *Order) Put(now clock.Time, d Datagram, rtt time.Duration) {
	if !o.started {
		o.started, o.next, o.end = true, d.Number, d.Number
	}
	if before(d.Number, o.next) {
		return
	}
	if d.Number-o.next >= orderSlots {
		o.next = d.Number - orderSlots + 1
	}
	if before(o.end, o.next) {
		o.end = o.next
	}
	for ; !before(d.Number, o.end); o.end++ {
		*o.at(o.end) = slot{giveUpAt: now + min(rtt+ackDelay, longestWait)}
	}
	o.at(d.Number).data = d.Data
	if previous := d.Number - uint32(d.Back); !before(previous, o.next) {
		s := o.at(previous)
		s.giveUpAt = min(s.giveUpAt, now+overtaking)
	}
}

// Take returns the next datagram, or nil if there is none before the Deadline.
func (o *Order) Take(now clock.Time) []byte {
	for o.next != o.end && o.Deadline() <= now {
		s := o.at(o.next)
		o.next++
		if data := s.data; data != nil {
			s.data = nil
			return data
		}
	}
	return nil
}

// Deadline is when Take should be called, if nothing is Put before.
func (o *Order) Deadline() clock.Time {
	switch s := o.at(o.next); {
	case o.next == o.end:
		return clock.Never
	case s.data != nil, o.end-o.next > orderSlots/2:
		return 0
	default:
		return s.giveUpAt
	}
}

func (o *Order) at(number uint32) *slot { return &o.slots[number%orderSlots] }

// before compares numbers that wrap around.
func before(a, b uint32) bool { return int32(a-b) < 0 }
