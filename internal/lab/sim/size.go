package sim

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Sizes on the wire, for QUIC over IPv4.
const (
	packetSize     = 1280
	packetOverhead = 28 + 23 + 7 // IP and UDP, QUIC's header and tag, a stream frame
	packetPayload  = packetSize - packetOverhead
	ackSize        = 28 + 23 + 8
	sealOverhead   = 28 + 45 // of a packet outside any link
)

func packetsIn(size int32) int32 { return (size + packetSize - 1) / packetSize }

func wireSize(payload int32) int32 {
	return payload + (payload+packetPayload-1)/packetPayload*packetOverhead
}

// sizer measures frames other than batches.
type sizer struct {
	last     wire.Frame // often sent to several neighbours in a row
	lastSize int
}

var pingSize = new(wire.Encoder).Size(&wire.Ping{})

func (z *sizer) size(f wire.Frame) int {
	if _, ok := f.(*wire.Ping); ok {
		return pingSize
	}
	if f != z.last {
		z.last, z.lastSize = f, new(wire.Encoder).Size(f)
	}
	return z.lastSize
}

// lend returns a payload for an engine to own. Members share the bytes, unless
// Config.Encode is set.
func (s *Sim) lend(payload []byte) []byte {
	if s.cfg.Encode {
		return slices.Clip(bytes.Clone(payload))
	}
	return payload
}

// spoil stands in for the buffer pool, which would hand the bytes to another.
func spoil(payload []byte) { clear(payload) }

// recode returns the frame as a real peer would get it, if Config.Encode is set.
func (s *Sim) recode(f wire.Frame, packet bool) wire.Frame {
	if !s.cfg.Encode {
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
	if s.err == nil {
		s.err = fmt.Errorf("a member sent a %T that its peer would refuse: %w", f, err)
	}
	return f
}
