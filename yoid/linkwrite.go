package yoid

import (
	pool "github.com/libp2p/go-buffer-pool"

	"github.com/yoidnet/overlay/internal/wire"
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

// sendControl needs no goroutine as long as the other end keeps reading.
func (k *link) sendControl(f wire.Frame) {
	if k.streamsUsedAt = k.g.now; k.controlBacklog != nil {
		if len(k.controlBacklog) <= maxControlBacklog {
			if k.controlBacklog = wire.Append(k.controlBacklog, f); len(k.controlBacklog) > maxControlBacklog {
				k.g.workers.Go(func() { k.conn.Close(transport.Abrupt) }) // the readers report it
			}
		}
		return
	}
	b := wire.Append(nil, f)
	if !k.conn.Control().TryWrite(b) {
		k.controlBacklog = b
		k.g.workers.Go(k.writeControlBacklog)
	}
}

func (k *link) writeControlBacklog() {
	for k.lock() {
		b := k.controlBacklog
		if k.controlBacklog = []byte{}; len(b) == 0 {
			k.controlBacklog = nil
		}
		if k.g.unlock(); len(b) == 0 {
			return
		}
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

func (k *link) wakeWriter() {
	switch k.writer {
	case unstarted:
		k.writer, k.dataReady = woken, make(chan struct{}, 1)
		k.g.workers.Go(k.writeData)
	case idle:
		k.writer = woken
		signal(k.dataReady)
	case writing:
		k.wokenAgain = true
	}
}

// writeData copies from the log to the data stream. Whatever gathers during one
// write goes out in the next, so batches grow with the load and no timer is needed.
func (k *link) writeData() {
	var encoder wire.Encoder
	for k.lock() {
		b := k.pull(&encoder)
		k.g.unlock()
		if b == nil {
			select {
			case <-k.dataReady:
			case <-k.ctx.Done():
			}
			continue
		}
		_, err := k.conn.Data().Write(b)
		if pool.Put(b); err != nil {
			k.fail(err)
		}
	}
}

func (k *link) pull(encoder *wire.Encoder) (b []byte) {
	g := k.g
	k.writer = writing
	g.publishStaged()
	for len(b) < writeTarget {
		k.wokenAgain = false
		f := g.engine.NextData(g.now, k.id)
		if f == nil && k.wokenAgain {
			continue
		} else if f == nil {
			break
		}
		if b == nil {
			b = pool.Get(writeBuffer)[:0]
		}
		b = encoder.Append(b, f)
	}
	if b == nil {
		k.writer = idle
	} else {
		k.streamsUsedAt = g.now
	}
	return b
}
