package transport

import (
	"context"
	"encoding/binary"
	"io"
	"math"
	"sync"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"github.com/quic-go/quic-go"
)

const (
	// A segment is led by its number and its length, four bytes each.
	segmentHeader = 8
	// A segment is an eighth of its lane's window, so that it soon leaves. The least
	// is two packets: a write of one returns before it is sent.
	segmentsPerWindow = 8
	leastSegment      = 2600
	largestSegment    = 32<<10 - segmentHeader
	// paceGain is a lane's pace in percent of its window for each round trip. It is above
	// QUIC's own 125, so that the window still fills, and grows.
	paceGain = 150
)

// sendStream is the half that a quic.Stream and a quic.SendStream share.
type sendStream interface {
	io.WriteCloser
	TryWriteAll([]byte) error
}

// segmentWriter writes one segment at a time to a lane. Its dealer's lock guards it.
type segmentWriter struct {
	stream sendStream
	work   chan []byte // nil until it has had a segment, and closed when the lane is leaving
	busy   bool
}

// segmentDealer cuts the data stream into numbered segments, and gives each to the
// first lane that has written its last. So each lane carries what its window allows.
type segmentDealer struct {
	set   *laneSet
	freed chan struct{}

	mu   sync.Mutex
	next uint32
}

func (d *segmentDealer) wake() { signal(d.freed) }

// deal waits for a lane, and returns how much of b that has taken.
func (d *segmentDealer) deal(b []byte) (int, error) {
	for d.set.ctx().Err() == nil {
		if n := d.dealNow(b); n > 0 {
			return n, nil
		}
		select {
		case <-d.freed:
		case <-d.set.ctx().Done():
		}
	}
	return 0, d.set.err()
}

func (d *segmentDealer) dealNow(b []byte) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	k := d.freeLane()
	if k == nil {
		return 0
	}
	size := int(k.conn.ConnectionStats().CongestionWindow / segmentsPerWindow)
	b = b[:min(len(b), max(size, leastSegment), largestSegment)]
	w := &k.segments
	if w.work == nil {
		w.work = make(chan []byte, 1)
		d.set.spawn(func() { d.write(k) })
	}
	w.busy = true
	w.work <- d.segment(b)
	d.next++
	return len(b)
}

// tryDeal queues all of b on one lane, or nothing.
func (d *segmentDealer) tryDeal(b []byte) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	k := d.freeLane()
	if k == nil || len(b) > math.MaxInt32 {
		return false
	}
	segment := d.segment(b)
	defer pool.Put(segment)
	if k.segments.stream.TryWriteAll(segment) != nil {
		return false
	}
	d.next++
	return true
}

func (d *segmentDealer) freeLane() *lane {
	for _, k := range d.set.inUse() {
		if !k.segments.busy && !k.leaving.Load() {
			return k
		}
	}
	return nil
}

func (d *segmentDealer) segment(b []byte) []byte {
	segment := binary.BigEndian.AppendUint32(pool.Get(segmentHeader + len(b))[:0], d.next)
	return append(binary.BigEndian.AppendUint32(segment, uint32(len(b))), b...)
}

// finish ends a lane's stream, after the segment that it may be writing.
func (d *segmentDealer) finish(k *lane) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case k.leaving.Swap(true):
	case k.segments.work == nil:
		_ = k.segments.stream.Close() // the lane's reader learns of any failure
	default:
		close(k.segments.work)
	}
	d.wake() // another lane may have moved up into use
}

func (d *segmentDealer) write(k *lane) {
	for {
		select {
		case <-k.conn.Context().Done():
			return
		case segment, ok := <-k.segments.work:
			if !ok {
				_ = k.segments.stream.Close() // the lane's reader learns of any failure
				return
			}
			if err := d.writePaced(k, segment); err != nil {
				_ = d.set.fail(err)
				return
			}
			d.mu.Lock()
			k.segments.busy = false
			d.mu.Unlock()
			d.wake()
		}
	}
}

func (d *segmentDealer) writePaced(k *lane, segment []byte) error {
	defer pool.Put(segment)
	began := time.Now()
	_, err := k.meter.write(k.segments.stream, segment)
	if wait := d.timeFor(k, len(segment)) - time.Since(began); wait > 0 && d.set.used.Load() > 1 {
		select {
		case <-time.After(wait):
		case <-k.conn.Context().Done():
		}
	}
	return err
}

// timeFor spreads a lane's segments over the round trip. QUIC lets a lane that has rested
// send ten packets at once, and many lanes that did so would make a queue of every message.
func (d *segmentDealer) timeFor(k *lane, bytes int) time.Duration {
	s := k.conn.ConnectionStats()
	own := s.SmoothedRTT * time.Duration(bytes) / time.Duration(max(s.CongestionWindow*paceGain/100, 1))
	if k.meter.young.Load() {
		return max(own, time.Duration(d.set.keeper.pace.Load())*time.Duration(bytes)/1000)
	}
	return own
}

// segmentMerger reads the segments of all lanes in order. It holds no data: a segment
// that is early stays in its lane's stream, whose flow control bounds the memory.
// That cannot deadlock, since each lane's numbers rise.
type segmentMerger struct {
	set     *laneSet
	offered chan struct{}
	current *laneHead // the reader's

	mu    sync.Mutex
	next  uint32
	heads map[uint32]*laneHead // at most one for each lane
}

// laneHead is the segment at the front of a lane.
type laneHead struct {
	stream io.Reader
	left   uint32
	read   chan struct{}
}

// feed offers a lane's segments one after another. It returns io.EOF if the lane was finished.
func (m *segmentMerger) feed(conn *quic.Conn, stream io.Reader) error {
	head := &laneHead{stream: stream, read: make(chan struct{}, 1)}
	var header [segmentHeader]byte
	for {
		if _, err := io.ReadFull(stream, header[:]); err != nil {
			return err
		}
		head.left = binary.BigEndian.Uint32(header[4:])
		if head.left == 0 || !m.offer(binary.BigEndian.Uint32(header[:]), head) {
			return Malformed
		}
		select {
		case <-head.read:
		case <-conn.Context().Done():
			return context.Cause(conn.Context())
		}
	}
}

func (m *segmentMerger) offer(number uint32, head *laneHead) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if int32(number-m.next) < 0 || m.heads[number] != nil {
		return false
	}
	if m.heads == nil {
		m.heads = make(map[uint32]*laneHead)
	}
	m.heads[number] = head
	if number == m.next {
		signal(m.offered)
	}
	return true
}

func (m *segmentMerger) takeNext() *laneHead {
	m.mu.Lock()
	defer m.mu.Unlock()
	head := m.heads[m.next]
	if head != nil {
		delete(m.heads, m.next)
		m.next++
	}
	return head
}

func (m *segmentMerger) Read(b []byte) (int, error) {
	for m.current == nil {
		if m.current = m.takeNext(); m.current != nil {
			break
		}
		select {
		case <-m.offered:
		case <-m.set.ctx().Done():
			return 0, m.set.err()
		}
	}
	head := m.current
	n, err := head.stream.Read(b[:min(uint64(len(b)), uint64(head.left))])
	if head.left -= uint32(n); head.left == 0 {
		m.current = nil
		head.read <- struct{}{}
		return n, nil // an error will meet the next header too
	}
	if err != nil {
		err = m.set.fail(err)
	}
	return n, err
}
