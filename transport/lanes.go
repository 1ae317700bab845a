package transport

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
)

// Reno takes every loss for congestion, and quic-go has no other controller. So a link
// that chance loss holds back opens more connections, its lanes, and deals its data
// stream and its datagrams over them. docs/protocol.md has the format.

const (
	// maxPeerLanes bounds the lanes of all of an endpoint's links, beyond their first.
	maxPeerLanes = 256
	// laneStreams are the one-way streams for notes and for the first lane's segments.
	// By allowing them a peer says that it takes lanes.
	laneStreams = 2
)

// lane is one connection of a link. The first is the link's own.
type lane struct {
	conn      *quic.Conn
	segments  segmentWriter
	datagrams datagramQueue
	meter     laneMeter
	leaving   atomic.Bool // this end deals to it no more
}

// roster is the lanes of a link that are open, and the counts of those that were.
type roster struct {
	open atomic.Pointer[[]*lane] // replaced, never changed
	used atomic.Int32            // how many of them this end deals to

	mu   sync.Mutex
	past quic.ConnectionStats
}

func (r *roster) all() []*lane { return *r.open.Load() }

func (r *roster) inUse() []*lane {
	all := r.all()
	return all[:min(len(all), int(r.used.Load()))]
}

func (r *roster) add(k *lane) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open.Store(new(append(slices.Clone(r.all()), k)))
}

func (r *roster) remove(k *lane) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at := slices.Index(r.all(), k); at >= 0 {
		r.open.Store(new(slices.Delete(slices.Clone(r.all()), at, at+1)))
		addCounts(&r.past, k.conn.ConnectionStats())
	}
}

// count adds to the first lane's counters those of all others, and returns how many are open.
func (r *roster) count(first *quic.ConnectionStats) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	addCounts(first, r.past)
	for _, k := range r.all()[1:] {
		addCounts(first, k.conn.ConnectionStats())
	}
	return len(r.all())
}

func addCounts(sum *quic.ConnectionStats, s quic.ConnectionStats) {
	sum.PacketsSent += s.PacketsSent
	sum.PacketsReceived += s.PacketsReceived
	sum.PacketsLost += s.PacketsLost
	sum.BytesSent += s.BytesSent
	sum.BytesReceived += s.BytesReceived
	sum.BytesLost += s.BytesLost
}

// quota counts places up to a limit.
type quota struct {
	limit int32
	taken atomic.Int32
}

func (q *quota) take() bool {
	for {
		n := q.taken.Load()
		if n >= q.limit {
			return false
		}
		if q.taken.CompareAndSwap(n, n+1) {
			return true
		}
	}
}

func (q *quota) free() { q.taken.Add(-1) }

// laneSet is the part of a link that only exists if both ends take lanes. Any end
// of a lane but the agreed one ends the link, and the link's end ends all lanes.
type laneSet struct {
	roster
	link     *Link
	endpoint *Endpoint
	key      *GroupKey
	tag      groupTag // leads a lane's proof, in place of the group's
	places   quota    // for lanes beyond the first, from their dial to their end

	talk      laneTalk
	dialler   *laneDialler // nil at the end that accepted the link
	keeper    laneKeeper
	dealer    segmentDealer
	merger    segmentMerger
	datagrams datagramDealer
	sorter    datagramSorter
}

// offerLanes completes a proven link, before anybody else has it.
func (e *Endpoint) offerLanes(l *Link, key *GroupKey, dialled bool) {
	if e.maxLanes == 1 {
		return
	}
	// A peer that takes no lanes allows no such streams. Nothing is sent by opening one.
	talk, err := l.conn.OpenUniStream()
	segments, err2 := l.conn.OpenUniStream()
	tag, err3 := linkProof(l.conn, key, laneTag)
	if errors.Join(err, err2, err3) != nil {
		return
	}
	talk.SetPriority(0, false)
	s := &laneSet{link: l, endpoint: e, key: key, tag: groupTag(tag)}
	s.places.limit = int32(e.maxLanes - 1)
	s.talk.out = talk
	s.keeper.set, s.keeper.rule.Max = s, e.maxLanes
	s.dealer.set, s.dealer.freed = s, make(chan struct{}, 1)
	s.merger.set, s.merger.offered = s, make(chan struct{}, 1)
	s.datagrams.set, s.sorter.set = s, s
	s.open.Store(&[]*lane{{conn: l.conn, segments: segmentWriter{stream: segments}}})
	s.used.Store(1)
	if dialled {
		s.dialler = &laneDialler{set: s}
	} else {
		e.laneSets.Store(s.tag, s)
		context.AfterFunc(s.ctx(), func() { e.laneSets.CompareAndDelete(s.tag, s) })
	}
	l.lanes, l.data.lanes = s, s
	s.spawn(s.listen)
}

// ctx ends with the link.
func (s *laneSet) ctx() context.Context { return s.link.conn.Context() }

// spawn fails only when the endpoint is closing, which ends the link.
func (s *laneSet) spawn(f func()) bool { return s.link.socket.Go(f) }

// reserve takes a place for a lane from the link and from the endpoint.
func (s *laneSet) reserve() bool {
	if !s.places.take() {
		return false
	}
	if !s.endpoint.lanePlaces.take() {
		s.places.free()
		return false
	}
	return true
}

func (s *laneSet) release() {
	s.places.free()
	s.endpoint.lanePlaces.free()
}

// join makes a lane of a proven connection, for which a place is reserved.
func (s *laneSet) join(conn *quic.Conn, stream *quic.Stream) {
	k := &lane{conn: conn, segments: segmentWriter{stream: stream}}
	k.meter.young.Store(true)
	stop := context.AfterFunc(s.ctx(), func() { quicsocket.CloseConn(conn, quicsocket.Code(reasonOf(context.Cause(s.ctx())))) })
	s.add(k)
	s.widened()
	s.spawn(func() { s.sorter.pump(conn) })
	s.spawn(func() {
		defer s.release()
		defer stop()
		s.serve(k, stream)
	})
}

// widened tells a write that waits that there may be another lane for it.
func (s *laneSet) widened() {
	s.dealer.wake()
	_ = s.link.data.quic.SetWriteDeadline(time.Now()) // always nil
}

// serve reads a lane until it has ended. The dialler finishes its segments first.
// The other end finishes its own once it has read those, which confirms them.
func (s *laneSet) serve(k *lane, stream *quic.Stream) {
	err := s.merger.feed(k.conn, stream)
	switch {
	case !errors.Is(err, io.EOF), s.dialler != nil && !k.leaving.Load():
		_ = s.fail(err)
		quicsocket.CloseConn(k.conn, quicsocket.Code(reasonOf(context.Cause(s.ctx()))))
	case s.dialler != nil:
		quicsocket.CloseConn(k.conn, quicsocket.Graceful)
	default:
		s.retire(k)
		<-k.conn.Context().Done() // if it ends too soon, the dialler ends the link
	}
}

// retire deals no more to a lane, and finishes its stream.
func (s *laneSet) retire(k *lane) {
	s.remove(k)
	s.dealer.finish(k)
}

// fail ends the link for a lane's error, and returns the link's.
func (s *laneSet) fail(err error) error {
	s.link.Close(reasonOf(err))
	return s.err()
}

// err waits for the link's end.
func (s *laneSet) err() error {
	<-s.ctx().Done()
	return plainError(context.Cause(s.ctx()))
}

// reasonOf passes on why one of a link's connections has ended, since the other
// end closes them all for one reason, and any of them may be heard first.
func reasonOf(err error) Reason {
	switch code := quicsocket.CodeOf(err); {
	case code == quicsocket.Graceful:
		return Graceful
	case code == quicsocket.Malformed, errors.Is(err, Malformed), errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return Malformed
	}
	return Abrupt
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
