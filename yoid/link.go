package yoid

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/transport"
)

// Payloads bypass these buffers, which are small because every link has them.
const (
	controlReadBuffer = 512
	dataReadBuffer    = 4 << 10
)

var errMisplacedBatch = errors.New("messages on the control stream")

// link runs one of the engine's links on the transport, with a goroutine for each
// way in, and one for each way out that is in use. None of them reaches the engine
// once the link is closed.
type link struct {
	step   *stepper
	id     wire.Link
	lost   func(wire.Link, error) // is told, within a step, of an end that close did not cause
	ctx    context.Context        // ends when the link closes
	cancel context.CancelFunc
	closed bool
	conn   *transport.Link // nil during the dial

	control   controlWriter
	data      dataWriter
	datagrams datagramWriter

	// pushBack is how long Send has waited for those beyond this link.
	pushBack time.Duration
}

func newLink(s *stepper, id wire.Link, beforeWrite func(), lost func(wire.Link, error)) *link {
	k := &link{step: s, id: id, lost: lost}
	k.ctx, k.cancel = context.WithCancel(s.ctx)
	k.control = controlWriter{link: k}
	k.data = dataWriter{link: k, beforeWrite: beforeWrite}
	k.datagrams = datagramWriter{link: k}
	return k
}

func (k *link) isUp() bool               { return k.conn != nil }
func (k *link) peer() ID                 { return k.conn.Peer() }
func (k *link) stats() transport.Stats   { return k.conn.Stats() }
func (k *link) sendControl(f wire.Frame) { k.control.send(f) }
func (k *link) wakeData()                { k.data.wake() }
func (k *link) wakeDatagrams()           { k.datagrams.wake() }
func (k *link) writerState() writerState { return k.data.state }
func (k *link) heldBack(d time.Duration) { k.pushBack += d }

// streamsUsedAt is when either stream was last written to.
func (k *link) streamsUsedAt() clock.Time { return max(k.control.usedAt, k.data.usedAt) }

func (k *link) neighbor(parent, foster bool) Neighbor {
	s := k.stats()
	return Neighbor{
		ID: k.peer(), Parent: parent, Foster: foster, RTT: s.RTT, Lanes: s.Lanes,
		BytesSent: s.BytesSent, BytesReceived: s.BytesReceived, PacketsLost: s.PacketsLost, PushBack: k.pushBack,
	}
}

// lock begins a step, unless the link is closed.
func (k *link) lock() bool {
	if !k.step.lock() {
		return false
	}
	if k.closed {
		k.step.letGo()
		return false
	}
	return true
}

func (k *link) dial(port *transport.Port, addrs []netip.AddrPort) {
	k.step.spawn(func() {
		conn, err := port.Dial(k.ctx, addrs)
		if err != nil {
			k.fail(err)
			return
		}
		if !k.lock() {
			conn.Close(transport.Graceful)
			return
		}
		defer k.step.unlock()
		k.start(conn)
		k.step.engine.LinkUp(k.step.now, k.id)
	})
}

func (k *link) start(conn *transport.Link) {
	k.conn = conn
	k.step.spawn(func() { k.fail(k.read(conn.Control(), controlReadBuffer, false)) })
	k.step.spawn(func() { k.fail(k.read(conn.Data(), dataReadBuffer, true)) })
	k.step.spawn(k.readDatagrams)
}

// read hands a stream's frames to the engine, all that have arrived in one step.
func (k *link) read(stream io.Reader, buffer int, takesBatches bool) error {
	frames := wire.NewDecoder(stream, buffer)
	frames.Payloads = payload.Get
	for {
		f, err := frames.Next()
		if err != nil || !k.lock() {
			return err
		}
		for err == nil {
			err = k.receive(f, takesBatches)
			if err != nil || !frames.Ready() {
				break
			}
			f, err = frames.Next()
		}
		k.step.unlock()
		if err != nil {
			return err
		}
	}
}

// receive skips a nil frame, which is of a kind that this version does not know.
func (k *link) receive(f wire.Frame, takesBatches bool) error {
	if f == nil {
		return nil
	}
	if _, isBatch := f.(*wire.Batch); isBatch && !takesBatches {
		return errors.Join(wire.ErrMalformed, errMisplacedBatch)
	}
	if locator.MayName(f) {
		locator.Localize(f, k.conn.RemoteAddr().Addr())
	}
	k.step.engine.HandleFrame(k.step.now, k.id, f)
	return nil
}

func (k *link) readDatagrams() {
	for {
		packet, err := k.conn.ReceiveDatagram(k.ctx)
		if err != nil || !k.lock() {
			return // the streams' readers report the link's end
		}
		k.step.engine.HandleDatagram(k.step.now, k.id, packet)
		k.step.unlock()
	}
}

func (k *link) fail(err error) {
	if k.lock() {
		defer k.step.unlock()
		k.lost(k.id, err)
	}
}

func (k *link) close(reason transport.Reason) {
	k.closed = true
	k.cancel()
	if k.conn != nil {
		k.step.spawn(func() { k.conn.Close(reason) })
	}
}
