package sim

import "github.com/yoidnet/overlay/internal/wire"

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
