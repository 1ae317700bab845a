package sim

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

const (
	idleTimeout      = 30 * time.Second
	handshakeTimeout = 5 * time.Second // of silence
)

// A link's streams. The last is none: its segments are never sent again.
const (
	control = iota
	data
	datagrams
)

// flights are the sizes of the handshake's messages, which take turns on the
// control streams: TLS with a hybrid key share, then the group proofs.
var flights = [...]int{2400, 2400, 700, 150}

// item is a frame in a stream, or with none a flight of the handshake.
type item struct {
	frame wire.Frame
	end   int64 // the offset past its last byte
}

// stream holds the state of both its sender and its receiver.
type stream struct {
	items                  fifo[item]
	queued, sent, received int64
	early                  []segment // received beyond a hole, sorted
}

func (st *stream) add(f wire.Frame, size int) {
	st.queued += int64(size)
	st.items.push(item{f, st.queued})
}

func (st *stream) receive(seg segment) {
	if seg.from > st.received {
		i := len(st.early)
		for i > 0 && st.early[i-1].from > seg.from {
			i--
		}
		st.early = slices.Insert(st.early, i, seg)
		return
	}
	st.received = max(st.received, seg.to)
	n := 0
	for ; n < len(st.early) && st.early[n].from <= st.received; n++ {
		st.received = max(st.received, st.early[n].to)
	}
	if n > 0 {
		st.early = slices.Delete(st.early, 0, n)
	}
}

// end is one side of a link, with the streams that it sends.
type end struct {
	member *Member // nil until the first packet reaches the acceptor
	peer   *end
	host   int32
	link   wire.Link // zero until the acceptor's engine is told
	flight int       // the next that this end expects
	closed bool
	dirty  bool // listed in member.dirty
	ready  bool // the engine has data

	streams   [2]stream
	outgoing  datagramQueue
	encoder   wire.Encoder
	premature []wire.Frame // data that overtook the handshake's last flight
	sender
}

func (m *Member) dial(link wire.Link, to int32) {
	e := &end{link: link, host: int32(m.Host), flight: 1}
	e.peer = &end{host: to, peer: e}
	m.links[link] = e
	e.open(m)
	e.send(nil, flights[0])
}

func (e *end) open(m *Member) {
	e.member = m
	e.sender = newSender(m.sim.now)
	m.sim.agenda.push(m.sim.now+handshakeTimeout, &task{kind: expireEnd, member: m, end: e})
}

func (e *end) send(f wire.Frame, size int) {
	e.streams[control].add(f, size)
	e.markDirty()
}

func (e *end) markDirty() {
	if !e.dirty {
		e.dirty = true
		e.member.dirty = append(e.member.dirty, e)
	}
}

// pump sends all control frames, then as much data as the window allows.
func (e *end) pump() {
	e.dirty = false
	for st := &e.streams[control]; !e.closed && st.sent < st.queued; {
		e.sendNext(control, e.burst())
	}
	if e.outgoing.pending() {
		e.pumpDatagrams()
	}
	st := &e.streams[data]
	if e.closed || !e.ready && st.sent == st.queued {
		return
	}
	e.readAcks()
	for burst := e.burst(); e.inFlight < e.window; e.sendNext(data, burst) {
		for e.ready && !e.closed && st.queued-st.sent < burst {
			e.pull()
		}
		if e.closed || st.sent == st.queued {
			return
		}
	}
	e.blocked = true
	e.arm()
}

func (e *end) pull() {
	s := e.member.sim
	e.ready = false // first, since the engine may call DataReady while it answers
	switch f := e.member.engine.NextData(e.member.now(), e.link).(type) {
	case nil:
		return
	case *wire.Batch:
		e.streams[data].add(s.copyBatch(f), e.encoder.Size(f))
	default:
		e.streams[data].add(s.recode(f, false), s.sizer.size(f))
	}
	e.ready = true
}

func (s *Sim) copyBatch(b *wire.Batch) *wire.Batch {
	var spare *wire.Batch
	if n := len(s.spareBatches); n > 0 {
		spare, s.spareBatches = s.spareBatches[n-1], s.spareBatches[:n-1]
	} else {
		spare = new(wire.Batch)
	}
	*spare = *b
	spare.Payload = s.lend(b.Payload)
	return spare
}

// receiveSegment handles a segment that has reached this member's host.
func (m *Member) receiveSegment(t *task) {
	from, e := t.end, t.end.peer
	if hosts := m.sim.hosts; e.member == nil && (hosts[from.host].noHandshakes || hosts[e.host].noHandshakes) {
		t.goUnanswered()
		return
	}
	if e.member == nil {
		e.open(m)
	}
	if e.member != m || e.closed {
		t.goUnanswered()
		return
	}
	e.heardAt = m.sim.now
	e.stats.Received += uint64(packetsIn(t.size))
	if t.segment.stream == datagrams {
		e.receiveDatagram(t)
		return
	}
	st := &from.streams[t.segment.stream]
	st.receive(t.segment)
	e.acknowledge(t)
	for !e.closed && !st.items.empty() && st.items.first().end <= st.received {
		switch f := st.items.pop().frame; {
		case f == nil:
			e.shakeHands()
		case e.flight < len(flights):
			e.premature = append(e.premature, f)
		default:
			e.deliver(f)
		}
	}
}

func (e *end) deliver(f wire.Frame) {
	s := e.member.sim
	if s.cfg.OnFrame != nil {
		s.cfg.OnFrame(int(e.peer.host), e.member, f)
	}
	e.member.engine.HandleFrame(e.member.now(), e.link, f)
	if b, ok := f.(*wire.Batch); ok {
		s.spareBatches = append(s.spareBatches, b)
	}
}

func (e *end) shakeHands() {
	m, got := e.member, e.flight
	e.flight += 2
	if got+1 < len(flights) {
		e.send(nil, flights[got+1])
	}
	switch got {
	case len(flights) - 2:
		e.link = m.engine.Incoming(m.now())
		m.links[e.link] = e
	case len(flights) - 1:
		m.engine.LinkUp(m.now(), e.link)
		for _, f := range e.premature {
			e.deliver(f)
		}
		e.premature = nil
	}
}

// close ends the link here, and tells the other end once.
func (e *end) close(graceful bool) {
	e.closed = true
	delete(e.member.links, e.link)
	e.member.post(&task{kind: carryClose, end: e, to: e.peer.host, size: ackSize, graceful: graceful})
}

// fail ends the link without the engine having asked.
func (e *end) fail(graceful bool) {
	e.closed = true
	if m := e.member; e.link != 0 {
		delete(m.links, e.link)
		m.engine.LinkDown(m.now(), e.link, graceful)
	}
}

func (e *end) expire() {
	e.readAcks()
	deadline := e.heardAt + idleTimeout
	if e.flight < len(flights) {
		deadline = e.heardAt + handshakeTimeout
	}
	if s := e.member.sim; s.now < deadline {
		s.agenda.push(deadline, &task{kind: expireEnd, member: e.member, end: e})
	} else {
		e.fail(false)
	}
}
