package yoid

import (
	pool "github.com/libp2p/go-buffer-pool"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/transport"
)

const (
	// maxControlBacklog ends a link whose other end has stopped reading.
	maxControlBacklog = 16 << 20
	// A write is closed once it holds writeTarget bytes, so one more frame still
	// fits its buffer.
	writeTarget = 60 << 10
	writeBuffer = 128 << 10
)

// controlWriter sends a link's control frames in order, and never blocks a step.
// It needs no goroutine as long as the other end keeps reading.
type controlWriter struct {
	link    *link
	backlog []byte // not nil while a goroutine is writing it
	usedAt  clock.Time
}

func (w *controlWriter) send(f wire.Frame) {
	k := w.link
	w.usedAt = k.step.now
	switch {
	case w.backlog == nil:
		b := wire.Append(nil, f)
		queued := k.conn.Control().TryWrite(b)
		if !queued {
			w.backlog = b
			k.step.spawn(w.drain)
		}
	case len(w.backlog) <= maxControlBacklog:
		w.backlog = wire.Append(w.backlog, f)
		if len(w.backlog) > maxControlBacklog {
			k.step.spawn(func() { k.conn.Close(transport.Abrupt) }) // the readers report it
		}
	}
}

func (w *controlWriter) drain() {
	k := w.link
	for k.lock() {
		b := w.backlog
		if len(b) == 0 {
			w.backlog = nil
			k.step.unlock()
			return
		}
		w.backlog = []byte{}
		k.step.unlock()
		if _, err := k.conn.Control().Write(b); err != nil {
			k.fail(err)
		}
	}
}

// writerState tells Send whether a link's writer is about to come for more.
type writerState uint8

const (
	unstarted writerState = iota // the link has carried no data
	idle
	woken
	writing
)

// dataWriter copies from the engine to a link's data stream. Whatever gathers during
// one write goes out in the next, so batches grow with the load and no timer is needed.
type dataWriter struct {
	link        *link
	beforeWrite func()
	state       writerState // idle only after the engine has had nothing
	wokenAgain  bool        // by an effect of asking the engine for data
	ready       chan struct{}
	usedAt      clock.Time
}

func (w *dataWriter) wake() {
	switch w.state {
	case unstarted:
		w.state, w.ready = woken, make(chan struct{}, 1)
		w.link.step.spawn(w.run)
	case idle:
		w.state = woken
		signal(w.ready)
	case writing:
		w.wokenAgain = true
	}
}

func (w *dataWriter) run() {
	k := w.link
	var encoder wire.Encoder
	for k.lock() {
		b := w.pull(&encoder)
		k.step.unlock()
		if b == nil {
			select {
			case <-w.ready:
			case <-k.ctx.Done():
			}
			continue
		}
		_, err := k.conn.Data().Write(b)
		pool.Put(b)
		if err != nil {
			k.fail(err)
		}
	}
}

func (w *dataWriter) pull(encoder *wire.Encoder) (b []byte) {
	s := w.link.step
	w.state = writing
	w.beforeWrite()
	for len(b) < writeTarget {
		w.wokenAgain = false
		f := s.engine.NextData(s.now, w.link.id)
		if f == nil && w.wokenAgain {
			continue
		}
		if f == nil {
			break
		}
		if b == nil {
			b = pool.Get(writeBuffer)[:0]
		}
		b = encoder.Append(b, f)
	}
	if b == nil {
		w.state = idle
	} else {
		w.usedAt = s.now
	}
	return b
}
