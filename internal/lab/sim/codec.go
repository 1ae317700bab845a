package sim

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// codec is what becomes of a frame between two members. Unless it encodes, they
// share the frame's memory, which is much faster.
type codec struct {
	encodes bool          // Config.Encode
	err     error         // of the first frame that did not come through
	spare   []*wire.Batch // that their receivers are done with
	sizer   sizer
}

// copyBatch is for a batch that its sender will change. Give the copy to reuse.
func (c *codec) copyBatch(b *wire.Batch) *wire.Batch {
	var spare *wire.Batch
	if n := len(c.spare); n > 0 {
		spare, c.spare = c.spare[n-1], c.spare[:n-1]
	} else {
		spare = new(wire.Batch)
	}
	*spare = *b
	spare.Payload = c.lend(b.Payload)
	return spare
}

func (c *codec) reuse(b *wire.Batch) { c.spare = append(c.spare, b) }

// lend returns a payload for an engine to own. Members share the bytes, unless
// Config.Encode is set.
func (c *codec) lend(payload []byte) []byte {
	if c.encodes {
		return slices.Clip(bytes.Clone(payload))
	}
	return payload
}

// spoil stands in for the buffer pool, which would hand the bytes to another.
func spoil(payload []byte) { clear(payload) }

// recode returns the frame as a real peer would get it, if Config.Encode is set.
func (c *codec) recode(f wire.Frame, packet bool) wire.Frame {
	if !c.encodes {
		return f
	}
	var decoded wire.Frame
	var err error
	if packet {
		decoded, err = wire.DecodePacket(wire.EncodePacket(f))
	} else {
		decoded, err = wire.Decode(wire.Append(nil, f))
	}
	if err == nil {
		return decoded
	}
	if c.err == nil {
		c.err = fmt.Errorf("a member sent a %T that its peer would refuse: %w", f, err)
	}
	return f
}
