package sim

import (
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
)

// quicQueue is how many datagrams quic-go holds, out of the engine's reach.
const quicQueue = 32

type datagramPacket struct{ bytes []byte }

type datagramQueue struct {
	ready   bool // the engine has more
	packets fifo[*datagramPacket]
	length  int
}

func (q *datagramQueue) pending() bool { return q.ready || q.length > 0 }

// pumpDatagrams fills the window, but as the driver does it lets a waiting data
// stream go first now and then.
func (e *end) pumpDatagrams() {
	q, s := &e.outgoing, e.member.sim
	e.readAcks()
	if e.ready && e.inFlight < e.window && q.length == quicQueue && s.random.IntN(3) == 0 {
		s.After(0, e.resume)
		return
	}
	for !e.closed {
		for q.ready && q.length < quicQueue {
			q.ready = false
			if b := e.member.engine.NextDatagram(e.member.now(), e.link, nil, packetPayload); b != nil {
				q.packets.push(&datagramPacket{b})
				q.ready, q.length = true, q.length+1
			}
		}
		if q.length == 0 {
			return
		}
		if e.inFlight >= e.window {
			e.blocked = true
			e.arm()
			return
		}
		packet := q.packets.pop()
		q.length--
		seg := segment{stream: datagrams, to: 1, size: wireSize(int32(len(packet.bytes)))}
		e.inFlight += seg.size
		e.transmit(seg, packet)
	}
}

func (e *end) resume() {
	if m := e.member; m.Alive() && !e.closed {
		e.markDirty()
		m.settle()
	}
}

func (e *end) receiveDatagram(t *task) {
	t.segment.to = 0 // if the acknowledgement is lost, that is no loss of the packet
	e.acknowledge(t)
	if t.datagram != nil && e.flight >= len(flights) {
		e.member.engine.HandleDatagram(e.member.now(), e.link, t.datagram.bytes)
	}
}

func (h effects) DatagramsReady(link wire.Link) {
	if e := h.m.links[link]; e != nil {
		e.outgoing.ready = true
		e.markDirty()
	}
}

func (h effects) Deliver(d *wire.Datagram) {
	if see := h.m.sim.cfg.OnDatagram; see != nil {
		see(h.m, d)
	}
}

// Datagrams counts what has become of datagrams at a member that is alive.
func (m *Member) Datagrams() datagram.Counts { return m.services.Datagrams.Counts() }

// ChannelEntries counts the channels that the member keeps for its links.
func (m *Member) ChannelEntries() int {
	if !m.Alive() {
		return 0
	}
	_, entries := m.services.Datagrams.Entries()
	return entries
}

// SendDatagram sends d, without Origin and Seq. The caller must not change it.
func (m *Member) SendDatagram(d wire.Datagram) {
	if m.Alive() && !m.paused {
		m.services.Datagrams.Send(m.step(), d)
		m.settle()
	}
}

// Subscribe starts or stops the delivery of a channel to Config.OnDatagram.
func (m *Member) Subscribe(channel string, on bool) {
	if m.Alive() {
		m.services.Datagrams.Subscribe(m.step(), channel, on)
		m.settle()
	}
}
