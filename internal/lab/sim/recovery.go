package sim

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/ring"
)

// Acknowledgements, retransmission and the congestion window, with quic-go's
// constants. Two shortcuts keep this cheap. An acknowledgement is no task: it
// waits in its receiver's queue until somebody looks. And a timer runs only for
// segments that really were lost, so there is no spurious retransmission.
const (
	initialWindow = 32 * packetSize
	minWindow     = 2 * packetSize
	maxWindow     = 10000 * packetSize
	maxAckDelay   = 25 * time.Millisecond
	firstTimeout  = 200 * time.Millisecond // before any round trip is measured
	maxBurst      = 16                     // packets that travel as one task
)

// segment is a range of a stream, sent as one burst of packets.
type segment struct {
	from, to int64
	sentAt   time.Duration
	number   uint64 // of its last packet
	size     int32  // on the wire, and in the window
	stream   uint8
}

type ack struct {
	leavesAt, at time.Duration
	sentAt       time.Duration // of the newest segment that it covers
	number       uint64        // of that segment
	rtt          time.Duration
	size         int32
}

type sender struct {
	stats   service.Stats
	heardAt time.Duration

	window, threshold, inFlight int32
	blocked                     bool          // data waits for the window or the pacer
	reducedAt                   time.Duration // losses of older segments cost nothing more
	lastArrival                 time.Duration // jitter does not reorder a link

	acks     ring.Ring[ack]
	pacer    pacer
	ackedTo  uint64    // the highest number acknowledged
	lost     []segment // still counted as in flight
	probedAt time.Duration
	backoff  uint8
	wakeAt   time.Duration
}

func newSender(now time.Duration) sender {
	return sender{heardAt: now, window: initialWindow, threshold: maxWindow, wakeAt: clock.Never}
}

// burst is how much of a stream may travel as one task: little enough that the
// window and the access links' queues still work packet by packet.
func (e *end) burst() int64 {
	packets := int64(min(maxBurst, e.window/(4*packetSize)))
	limit := func(rate int64) {
		if rate > 0 {
			packets = min(packets, rate/(8*packetSize*500)) // 2 ms
		}
	}
	hosts := e.driver.sim.net.hosts
	if limit(hosts[e.host].up.Rate); e.peer.host != nowhere {
		limit(hosts[e.peer.host].down.Rate)
	}
	return max(packets, 1) * packetPayload
}

func (e *end) sendNext(stream uint8, burst int64) {
	st := &e.streams[stream]
	seg := segment{stream: stream, from: st.sent, to: min(st.queued, st.sent+burst)}
	seg.size = wireSize(int32(seg.to - seg.from))
	st.sent = seg.to
	e.inFlight += seg.size
	e.pacer.sent(e.driver.sim.now, seg.size, e.window, e.pacingPeriod())
	e.transmit(seg, nil)
}

func (e *end) transmit(seg segment, payload *datagramPacket) {
	s := e.driver.sim
	e.driver.member.Traffic.add(seg.stream, seg.size)
	e.stats.Sent += uint64(packetsIn(seg.size))
	seg.sentAt, seg.number = s.now, e.stats.Sent
	at, fate := s.net.cross(s.now, e.host, e.peer.host, seg.size)
	if fate == damaged && seg.size > packetSize {
		// The range waits for its one missing packet; the others got through.
		e.inFlight -= seg.size - packetSize
		seg.size = packetSize
	}
	if fate != passed {
		e.lose(seg)
		return
	}
	e.lastArrival = max(e.lastArrival, at)
	s.agenda.push(e.lastArrival, &task{kind: carrySegment, end: e, to: e.peer.host, size: seg.size, segment: seg, datagram: payload})
}

// acknowledge answers a segment: a lone packet late, a second one at once.
func (e *end) acknowledge(t *task) {
	s, to := e.driver.sim, e.peer
	if to.closed || !to.driver.alive() {
		return
	}
	a := ack{leavesAt: s.now, sentAt: t.segment.sentAt, number: t.segment.number, size: t.segment.size}
	second := to.acks.Len() > 0 && to.acks.At(to.acks.Head()-1).leavesAt > s.now
	if !second {
		for range (packetsIn(t.size) + 1) / 2 {
			e.driver.member.Traffic.add(t.segment.stream, ackSize)
		}
	}
	at, fate := s.net.cross(s.now, e.host, to.host, ackSize)
	if fate != passed {
		t.goUnanswered()
		return
	}
	a.at = at + s.net.hosts[to.host].down.Wait(s.now)
	a.rtt = a.at - a.sentAt
	switch {
	case second:
		a.size += to.acks.At(to.acks.Head() - 1).size
		*to.acks.At(to.acks.Head() - 1) = a
	case t.size <= packetSize && len(to.lost) == 0 && e.flight >= len(flights):
		a.leavesAt, a.at = a.leavesAt+maxAckDelay, a.at+maxAckDelay
		fallthrough
	default:
		to.acks.Push(a)
	}
	to.arm()
}

func (e *end) readAcks() {
	now := e.driver.sim.now
	for e.acks.Len() > 0 && e.acks.First().at <= now {
		a := *e.acks.First()
		e.acks.Pop()
		e.stats.Received++
		e.heardAt, e.ackedTo, e.backoff = max(e.heardAt, a.at), max(e.ackedTo, a.number), 0
		if a.size == 0 {
			continue // of a copy that waited out a pause
		}
		e.measure(a.rtt)
		if windowInUse := 2*e.inFlight >= e.window; windowInUse && a.sentAt > e.reducedAt {
			growth := a.size
			if e.window >= e.threshold {
				growth = int32(int64(a.size) * packetSize / int64(e.window))
			}
			e.window = min(e.window+growth, maxWindow)
		}
		e.inFlight -= a.size
	}
}

func (e *end) measure(rtt time.Duration) {
	st := &e.stats
	st.LatestRTT = rtt
	if st.RTT == 0 {
		st.RTT, st.Deviation, st.MinRTT = rtt, rtt/2, rtt
		return
	}
	st.Deviation = (3*st.Deviation + (st.RTT - rtt).Abs()) / 4
	st.RTT = (7*st.RTT + rtt) / 8
	st.MinRTT = min(st.MinRTT, rtt)
}

// lose notes that a segment will not be acknowledged.
func (e *end) lose(seg segment) {
	if !e.closed && e.driver.alive() {
		e.lost = append(e.lost, seg)
		e.arm()
	}
}

func (e *end) probeAt() time.Duration {
	timeout := firstTimeout
	if e.stats.RTT > 0 {
		timeout = e.stats.RTT + max(4*e.stats.Deviation, time.Millisecond) + maxAckDelay
	}
	return max(e.lost[0].sentAt, e.probedAt) + timeout<<e.backoff
}

// arm schedules a wake-up if anything waits for an acknowledgement or a timeout.
func (e *end) arm() {
	at := clock.Never
	if (e.blocked || len(e.lost) > 0) && e.acks.Len() > 0 {
		at = e.acks.First().at
	}
	if e.blocked && e.inFlight < e.window {
		at = min(at, e.pacer.readyAt())
	}
	if len(e.lost) > 0 {
		at = min(at, e.probeAt())
	}
	if s := e.driver.sim; at < e.wakeAt {
		e.wakeAt = max(at, s.now)
		s.agenda.push(e.wakeAt, &task{kind: wakeEnd, driver: e.driver, end: e})
	}
}

func (e *end) wake() {
	now := e.driver.sim.now
	if now < e.wakeAt {
		return // superseded by an earlier one
	}
	e.readAcks()
	var resend []segment
	waiting := e.lost[:0]
	for _, seg := range e.lost {
		switch {
		case seg.number > e.ackedTo:
			waiting = append(waiting, seg)
		case seg.stream == datagrams:
			if e.inFlight -= seg.size; seg.to > 0 {
				e.congested(seg)
			}
		case seg.to <= e.streams[seg.stream].received:
			e.inFlight -= seg.size // only its acknowledgement was lost
		default:
			e.congested(seg)
			resend = append(resend, seg)
		}
	}
	e.lost = waiting
	if len(resend) == 0 && len(e.lost) > 0 && e.probeAt() <= now {
		// Like QUIC, probe with two packets, so that one more loss costs no round.
		// quic-go leaves the window as it is.
		n := min(2, len(e.lost))
		resend, e.lost = append(resend, e.lost[:n]...), e.lost[n:]
		for _, seg := range resend {
			e.stats.Lost += uint64(packetsIn(seg.size))
		}
		if n == 1 {
			resend = append(resend, resend[0])
			e.inFlight += resend[0].size
		}
		e.probedAt, e.backoff = now, min(e.backoff+1, 16)
	}
	for _, seg := range resend {
		if seg.stream == datagrams { // a bare probe takes its place
			e.inFlight, seg.size = e.inFlight-seg.size+ackSize, ackSize
		}
		e.transmit(seg, nil)
	}
	if e.blocked {
		e.blocked = false
		e.markDirty()
	}
	e.wakeAt = clock.Never
	e.arm()
}

func (e *end) congested(seg segment) {
	e.stats.Lost += uint64(packetsIn(seg.size))
	if seg.sentAt > e.reducedAt {
		e.window = max(e.window/10*7, minWindow)
		e.threshold, e.reducedAt = e.window, e.driver.sim.now
	}
}
