package yoid

import (
	"bytes"

	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/wire"
)

// slabSize is how many bytes of small messages share one allocation, and so the
// most that keeping one of them can pin.
const slabSize = 4 << 10

// openBatch cuts a batch into messages that the application may keep. None of them
// shares memory with the log or the pool.
type openBatch struct {
	from   ID
	seq    uint64 // of the next message
	slab   []byte // the next messages, in memory that goes to the application
	rest   []byte // those after them, within pooled
	pooled []byte
}

func (b *openBatch) holdsMore() bool { return len(b.slab) > 0 || len(b.rest) > 0 }

func (b *openBatch) load(from ID, seq uint64, batch []byte) {
	b.from, b.seq = from, seq
	if len(batch) <= slabSize {
		b.slab = bytes.Clone(batch)
		return
	}
	b.pooled = payload.Copy(batch)
	b.rest = b.pooled
}

func (b *openBatch) next() Message {
	if len(b.slab) == 0 {
		b.cutSlab()
	}
	m := Message{From: b.from, Seq: b.seq}
	m.Data, b.slab, _ = wire.CutMessage(b.slab)
	b.seq++
	if len(b.slab) == 0 {
		b.slab = nil
	}
	return m
}

// cutSlab copies out as many messages as fit a slab, and at least one.
func (b *openBatch) cutSlab() {
	_, after, _ := wire.CutMessage(b.rest)
	for {
		_, further, ok := wire.CutMessage(after)
		if !ok || len(b.rest)-len(further) > slabSize {
			break
		}
		after = further
	}
	b.slab, b.rest = bytes.Clone(b.rest[:len(b.rest)-len(after)]), after
	if len(b.rest) == 0 {
		payload.Put(b.pooled)
		b.rest, b.pooled = nil, nil
	}
}

func (b *openBatch) drop() {
	payload.Put(b.pooled)
	*b = openBatch{}
}
