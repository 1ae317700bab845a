package sim

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/ring"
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
	items                  ring.Ring[item]
	queued, sent, received int64
	early                  []segment // received beyond a hole, sorted
}

func (st *stream) add(f wire.Frame, size int) {
	st.queued += int64(size)
	st.items.Push(item{f, st.queued})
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
	driver *driver // nil until the first packet reaches the acceptor
	peer   *end
	host   int32
	link   wire.Link // zero until the acceptor's engine is told
	flight int       // the next that this end expects
	closed bool
	dirty  bool // listed in driver.dirty
	ready  bool // the engine has data
	deaf   bool // see StopReading

	streams   [2]stream
	outgoing  datagramQueue
	encoder   wire.Encoder
	premature []wire.Frame // data that overtook the handshake's last flight
	sender
}

func (d *driver) dial(link wire.Link, to int32) {
	e := &end{link: link, host: int32(d.member.Host), flight: 1}
	e.peer = &end{host: to, peer: e}
	d.links[link] = e
	e.open(d)
	e.send(nil, flights[0])
}

func (e *end) open(d *driver) {
	e.driver = d
	e.sender = newSender(d.sim.now)
	d.sim.agenda.push(d.sim.now+handshakeTimeout, &task{kind: expireEnd, driver: d, end: e})
}

func (e *end) send(f wire.Frame, size int) {
	e.streams[control].add(f, size)
	e.markDirty()
}

func (e *end) markDirty() {
	if !e.dirty {
		e.dirty = true
		e.driver.dirty = append(e.driver.dirty, e)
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
	for burst := e.burst(); e.inFlight < e.window && e.pacer.readyAt() <= e.driver.sim.now; e.sendNext(data, burst) {
		for e.ready && !e.closed && st.queued-st.sent < burst {
			e.pull()
		}
		if e.closed || st.sent == st.queued || e.windowFull() {
			return
		}
	}
	e.blocked = true
	e.arm()
}

func (e *end) pull() {
	s := e.driver.sim
	e.ready = false // first, since the engine may call DataReady while it answers
	switch f := e.driver.engine.NextData(e.driver.now(), e.link).(type) {
	case nil:
		return
	case *wire.Batch:
		e.streams[data].add(s.codec.copyBatch(f), e.encoder.Size(f))
	default:
		e.streams[data].add(s.codec.recode(f, false), s.codec.sizer.size(f))
	}
	e.ready = true
}

// receiveSegment handles a segment that has reached this member's host.
func (d *driver) receiveSegment(t *task) {
	from, e := t.end, t.end.peer
	if hosts := d.sim.net.hosts; e.driver == nil && (hosts[from.host].noHandshakes || hosts[e.host].noHandshakes) {
		t.goUnanswered()
		return
	}
	if e.driver == nil {
		e.open(d)
	}
	if e.driver != d || e.closed {
		t.goUnanswered()
		return
	}
	e.heardAt = d.sim.now
	e.stats.Received += uint64(packetsIn(t.size))
	if t.segment.stream == datagrams {
		e.receiveDatagram(t)
		return
	}
	st := &from.streams[t.segment.stream]
	st.receive(t.segment)
	e.acknowledge(t)
	for !e.closed && !e.deaf && st.items.Len() > 0 && st.items.First().end <= st.received {
		f := st.items.First().frame
		st.items.Pop()
		switch {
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
	s := e.driver.sim
	if s.cfg.OnFrame != nil {
		s.cfg.OnFrame(int(e.peer.host), e.driver.member, f)
	}
	e.driver.engine.HandleFrame(e.driver.now(), e.link, f)
	if b, ok := f.(*wire.Batch); ok {
		s.codec.reuse(b)
	}
}

func (e *end) shakeHands() {
	d, got := e.driver, e.flight
	e.flight += 2
	if got+1 < len(flights) {
		e.send(nil, flights[got+1])
	}
	switch got {
	case len(flights) - 2:
		e.link = d.engine.Incoming(d.now())
		d.links[e.link] = e
	case len(flights) - 1:
		d.engine.LinkUp(d.now(), e.link)
		for _, f := range e.premature {
			e.deliver(f)
		}
		e.premature = nil
	}
}

// close ends the link here, and tells the other end once.
func (e *end) close(graceful bool) {
	e.closed = true
	delete(e.driver.links, e.link)
	e.driver.post(&task{kind: carryClose, end: e, to: e.peer.host, size: ackSize, graceful: graceful})
}

// fail ends the link without the engine having asked.
func (e *end) fail(graceful bool) {
	e.closed = true
	if d := e.driver; e.link != 0 {
		delete(d.links, e.link)
		d.engine.LinkDown(d.now(), e.link, graceful)
	}
}

func (e *end) expire() {
	e.readAcks()
	deadline := e.heardAt + idleTimeout
	if e.flight < len(flights) {
		deadline = e.heardAt + handshakeTimeout
	}
	if s := e.driver.sim; s.now < deadline {
		s.agenda.push(deadline, &task{kind: expireEnd, driver: e.driver, end: e})
	} else {
		e.fail(false)
	}
}
