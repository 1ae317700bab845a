package engine

import (
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// SendDatagram sends d, whose bytes become the engine's, without Origin and Seq.
func (e *Engine) SendDatagram(now clock.Time, d wire.Datagram) {
	if e.enter(now) {
		e.refiner.Sent(len(d.Data), false)
		e.router.Send(d)
	}
}

// Locate starts to look for the targets of a datagram. The inquiry is part of
// the engine, and is looked at between steps.
func (e *Engine) Locate(now clock.Time, targets []wire.ID) *datagram.Inquiry {
	e.enter(now)
	inquiry := e.router.Directory().Inquire(targets)
	e.serveDirectory()
	return inquiry
}

// serveDirectory takes the census that the directory wants, if any.
func (e *Engine) serveDirectory() {
	if serial := e.router.Directory().Begin(); serial != 0 {
		e.startCensus(&census{id: promptID(e.rand.Uint32()), serial: serial})
	}
}

// Subscribe starts or stops the delivery of a channel. It is false past the
// limit on channels.
func (e *Engine) Subscribe(now clock.Time, channel string, on bool) bool {
	return !e.enter(now) || e.router.Subscribe(channel, on)
}

// Subscribed reports whether another member may want a channel.
func (e *Engine) Subscribed(channel string) bool { return e.router.Subscribed(channel) }

// NextDatagram appends to b a QUIC datagram for the link, of at most limit bytes,
// or returns nil.
func (e *Engine) NextDatagram(now clock.Time, id wire.Link, b []byte, limit int) []byte {
	k := e.find(id)
	if !e.enter(now) || k == nil {
		return nil
	}
	if b = e.router.Next(id, b, limit); b != nil {
		k.sentData = true
		k.dataOut += onWire(b)
		e.noteTraffic(k)
	}
	return b
}

// HandleDatagram takes a QUIC datagram, whose bytes become the engine's.
func (e *Engine) HandleDatagram(now clock.Time, id wire.Link, packet []byte) {
	k := e.find(id)
	if !e.enter(now) || k == nil {
		return
	}
	e.heard(k)
	k.dataIn += onWire(packet)
	if e.noteTraffic(k); !e.router.Handle(id, packet) {
		e.giveUp(k)
		e.settle()
	}
}

// routerHost is the router's view of the engine.
type routerHost struct {
	Host
	e *Engine
}

func (h routerHost) Merge(j *datagram.Merging) { h.Compute(j) }

func (h routerHost) Path(id wire.Link) datagram.Path {
	stats := h.Stats(id)
	return datagram.Path{Queue: stats.LatestRTT - stats.MinRTT, Lost: stats.Lost}
}

func (h routerHost) LinkTo(node wire.Node) wire.Link {
	for n := range h.e.tree.Neighbors() {
		if n.Contact.Node == node && !h.e.find(n.Link).suspect {
			return n.Link
		}
	}
	return 0
}
