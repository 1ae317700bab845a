package sim

import "github.com/yoidnet/overlay/internal/wire/ring"

// quicQueue is how many datagrams quic-go holds, out of the engine's reach.
const quicQueue = 32

type datagramPacket struct{ bytes []byte }

type datagramQueue struct {
	ready   bool // the engine has more
	packets ring.Ring[*datagramPacket]
}

func (q *datagramQueue) pending() bool { return q.ready || q.packets.Len() > 0 }

// pumpDatagrams fills the window, but as the driver does it lets a waiting data
// stream go first now and then.
func (e *end) pumpDatagrams() {
	q, s := &e.outgoing, e.driver.sim
	e.readAcks()
	if e.ready && e.inFlight < e.window && q.packets.Len() == quicQueue && s.random.IntN(3) == 0 {
		s.After(0, e.resume)
		return
	}
	for !e.closed {
		for q.ready && q.packets.Len() < quicQueue {
			q.ready = false
			if b := e.driver.engine.NextDatagram(e.driver.now(), e.link, nil, packetPayload); b != nil {
				q.packets.Push(&datagramPacket{b})
				q.ready = true
			}
		}
		if q.packets.Len() == 0 {
			return
		}
		if e.inFlight >= e.window {
			e.blocked = true
			e.arm()
			return
		}
		packet := *q.packets.First()
		q.packets.Pop()
		seg := segment{stream: datagrams, to: 1, size: wireSize(int32(len(packet.bytes)))}
		e.inFlight += seg.size
		e.transmit(seg, packet)
	}
}

func (e *end) resume() {
	if d := e.driver; d.alive() && !e.closed {
		e.markDirty()
		d.settle()
	}
}

func (e *end) receiveDatagram(t *task) {
	t.segment.to = 0 // if the acknowledgement is lost, that is no loss of the packet
	e.acknowledge(t)
	if t.datagram != nil && e.flight >= len(flights) {
		e.driver.engine.HandleDatagram(e.driver.now(), e.link, t.datagram.bytes)
	}
}
