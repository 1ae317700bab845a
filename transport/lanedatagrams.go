package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/lanes"
)

const (
	// A numbered datagram is led by its marker, four bytes of number, and lanes.Datagram.Back.
	numberedMarker = 0xff
	numberedHeader = 6

	// packetOverhead is the least that QUIC adds to the frames of a packet: the
	// flags, a connection ID, a packet number and the authentication tag.
	packetOverhead = 1 + 6 + 1 + 16
	// queueMemory is how long a queue is believed in while its lane sends nothing. It is a guess.
	queueMemory = time.Second
	// A lane is given at most a quarter of its window ahead, or lanes would overtake each other by far.
	queuedPart = 4
	// queuePoll is QUIC's own step of pacing. It does not tell when a datagram has left.
	queuePoll = time.Millisecond
)

// datagramQueue estimates what waits in a lane's queue of datagrams, which quic-go
// does not tell, from what has been sent since. Datagrams go before all else.
type datagramQueue struct {
	nudging atomic.Bool

	// Its dealer's lock guards these.
	queued, sent uint64 // bytes of frames
	movedAt      time.Time
	last         uint32 // the number of its last datagram
	refused      int    // a size that it will not take before retryAt
	retryAt      time.Time
}

// fill returns how much of the lane's allowance is queued.
func (q *datagramQueue) fill(now time.Time, s quic.ConnectionStats) float64 {
	if sent := s.BytesSent - packetOverhead*s.PacketsSent; sent > q.sent {
		q.queued, q.sent, q.movedAt = q.queued-min(sent-q.sent, q.queued), sent, now
	}
	if q.queued == 0 || now.Sub(q.movedAt) > queueMemory {
		q.queued, q.movedAt = 0, now
	}
	return float64(queuedPart*q.queued) / float64(max(s.CongestionWindow, 1))
}

// nudge makes a lane send a packet, which the other end ignores. It does not wait.
func (q *datagramQueue) nudge(s *laneSet, conn *quic.Conn) {
	if q.nudging.CompareAndSwap(false, true) {
		s.spawn(func() {
			defer q.nudging.Store(false)
			_ = conn.SendDatagram([]byte{0}) // the lane's reader learns of any failure
		})
	}
}

// datagramDealer gives each datagram to the lane that will send it soonest. They are
// numbered from the first time that there is a choice, and keep to the first lane
// until the other end says that it has begun to sort them.
type datagramDealer struct {
	set    *laneSet
	sorted atomic.Bool

	mu       sync.Mutex
	numbered bool
	next     uint32
	turn     int
	lastAt   time.Time
	yieldTo  time.Time // until then the first lane gets none
}

// makeWay lets the first lane's queue run empty, so that its streams get a turn.
func (d *datagramDealer) makeWay(length time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.set.all()[0].datagrams.queued > 0 {
		d.yieldTo = time.Now().Add(length)
	}
}

func (d *datagramDealer) send(b []byte) error {
	d.mu.Lock()
	d.numbered = d.numbered || len(d.set.inUse()) > 1 || len(b) > 0 && b[0] == numberedMarker
	if !d.numbered && tooNear(d.set.link.conn.ConnectionStats()) {
		d.mu.Unlock()
		return d.set.link.conn.SendDatagram(b)
	}
	for {
		k, fill := d.choose(len(b))
		if fill >= 1 && d.set.used.Load() > 1 && d.set.ctx().Err() == nil {
			d.mu.Unlock()
			time.Sleep(queuePoll)
			d.mu.Lock()
			continue
		}
		if err := d.sendOn(k, b); err == nil || k.conn == d.set.link.conn {
			d.mu.Unlock()
			return err
		}
	}
}

func (d *datagramDealer) choice() []*lane {
	if d.sorted.Load() && d.numbered {
		return d.set.inUse()
	}
	return d.set.all()[:1]
}

// choose returns the emptiest lane, taking turns among equals. If none is empty, the time
// since the last choice counts as a wait.
func (d *datagramDealer) choose(size int) (best *lane, least float64) {
	now, choice, first := time.Now(), d.choice(), d.turn+1
	for i := range choice {
		at := (first + i) % len(choice)
		k := choice[at]
		if q := &k.datagrams; at > 0 && size >= q.refused && now.Before(q.retryAt) {
			continue
		}
		fill := k.datagrams.fill(now, k.conn.ConnectionStats())
		if at == 0 && now.Before(d.yieldTo) {
			fill++
		}
		if best == nil || fill < least {
			best, least, d.turn = k, fill, at
		}
		if least == 0 {
			break
		}
	}
	if least > 0 {
		d.set.keeper.held.Add(int64(now.Sub(d.lastAt)))
		d.set.keeper.wake()
	}
	d.lastAt = now
	return best, least
}

// sendOn lets go of the lock while the lane's queue is full.
func (d *datagramDealer) sendOn(k *lane, b []byte) error {
	q, size, number := &k.datagrams, len(b), d.next
	if d.numbered {
		back := number - q.last
		if back > 0xff {
			back = 0
		}
		packet := binary.BigEndian.AppendUint32(append(pool.Get(numberedHeader + size)[:0], numberedMarker), number)
		b = append(append(packet, byte(back)), b...)
		defer pool.Put(b)
		d.next++
	}
	d.mu.Unlock()
	err := k.conn.SendDatagram(b)
	d.mu.Lock()
	if err == nil {
		q.queued, q.last = q.queued+uint64(len(b))+2, number // a frame has a type and a length
		k.meter.carried.Store(true)
		return nil
	}
	if d.next == number+1 {
		d.next = number // or the other end would wait for it
	}
	// A new lane starts with small packets, and tries larger ones only while it sends.
	q.refused, q.retryAt = size, time.Now().Add(lanes.Interval(k.conn.ConnectionStats().SmoothedRTT))
	if _, tooLarge := errors.AsType[*quic.DatagramTooLargeError](err); tooLarge && k.conn != d.set.link.conn {
		q.nudge(d.set, k.conn)
	}
	return err
}

// datagramSorter delivers the datagrams of all lanes in sending order. Until the first
// numbered one, its caller reads the link's own connection.
type datagramSorter struct {
	set     *laneSet
	sorting atomic.Bool // the fields below are set

	mu      sync.Mutex
	order   *lanes.Order
	began   time.Time
	arrived chan struct{}
}

func (r *datagramSorter) receive(ctx context.Context) ([]byte, error) {
	if !r.sorting.Load() {
		b, err := r.set.link.receiveFrom(ctx, r.set.link.conn)
		if err != nil || len(b) == 0 || b[0] != numberedMarker {
			return b, err
		}
		r.begin(b)
	}
	for ctx.Err() == nil {
		b, wait := r.take()
		if b != nil {
			return b, nil
		}
		select {
		case <-r.arrived:
		case <-wait:
		case <-ctx.Done():
		case <-r.set.ctx().Done():
			return nil, r.set.err()
		}
	}
	return nil, ctx.Err()
}

func (r *datagramSorter) begin(first []byte) {
	r.mu.Lock()
	fresh := r.order == nil
	if fresh {
		r.order, r.began, r.arrived = new(lanes.Order), time.Now(), make(chan struct{}, 1)
		r.sorting.Store(true)
	}
	r.mu.Unlock()
	r.put(first)
	if fresh {
		r.set.spawn(func() { r.pump(r.set.link.conn) })
		r.set.talk.say(noteSorting, 0) // or else they keep to one lane
	}
}

// pump sorts a lane's datagrams until it ends.
func (r *datagramSorter) pump(conn *quic.Conn) {
	for {
		b, err := r.set.link.receiveFrom(conn.Context(), conn)
		if err != nil {
			return
		}
		r.put(b)
	}
}

func (r *datagramSorter) put(b []byte) {
	if len(b) < numberedHeader || b[0] != numberedMarker || !r.sorting.Load() {
		return
	}
	d := lanes.Datagram{Number: binary.BigEndian.Uint32(b[1:]), Back: b[5], Data: b[numberedHeader:]}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.order.Put(time.Since(r.began), d, r.set.link.conn.ConnectionStats().SmoothedRTT)
	signal(r.arrived)
}

// take returns the next datagram, or else what tells when to stop waiting for a missing one.
func (r *datagramSorter) take() ([]byte, <-chan time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Since(r.began)
	b := r.order.Take(now)
	switch at := r.order.Deadline(); {
	case at == clock.Never:
	case b == nil:
		return nil, time.After(at - now)
	default:
		signal(r.arrived) // for another caller
	}
	return b, nil
}
