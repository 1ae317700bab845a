package quicsocket

import (
	"net"
	"net/netip"

	pool "github.com/libp2p/go-buffer-pool"

	"github.com/yoidnet/overlay/internal/host/udpsocket"
	"github.com/yoidnet/overlay/internal/wire"
)

// Beside QUIC the socket carries gauges, and packets that package transport has sealed.
const (
	// SealedMarker is a sealed packet's first byte.
	SealedMarker = 0x01
	// SealOverhead is the marker, a group's tag, a nonce and an authenticator.
	SealOverhead = 1 + 8 + 24 + 16

	// maxQueuedPackets is a guess.
	maxQueuedPackets = 256
)

type packet struct {
	from  netip.AddrPort
	bytes []byte // from the pool
}

func isSealed(b []byte) bool {
	return len(b) >= SealOverhead && len(b) <= SealOverhead+wire.MaxPacket && b[0] == SealedMarker
}

// SendSealed sends a packet that has the form of a sealed one. Anything else
// vanishes, so a server that passes packets on cannot be made to speak other protocols.
func (s *Socket) SendSealed(to netip.AddrPort, b []byte) {
	if isSealed(b) {
		s.writeTo(to, b)
	}
}

func (s *Socket) writeTo(to netip.AddrPort, b []byte) {
	if s.UDP.CanReach(to) {
		_, _ = s.quic.WriteTo(b, s.UDP.UDPAddr(to))
	}
}

// divert takes what is not QUIC off the socket's goroutine, without blocking it.
// quic-go's own queue for that holds only 32 packets, too few for a flash crowd.
func (s *Socket) divert(b []byte, from net.Addr) bool {
	if udpsocket.IsQUIC(b) {
		return false
	}
	if isGaugeOrEcho(b) {
		b = b[:gaugeHeader]
	} else if !isSealed(b) {
		return true
	}
	kept := append(pool.Get(len(b))[:0], b...)
	select {
	case s.packets <- packet{udpsocket.AddrPort(from), kept}:
	default:
		pool.Put(kept)
	}
	return true
}

func (s *Socket) deliverPackets(sealed func(netip.AddrPort, []byte)) {
	for {
		select {
		case <-s.ctx.Done():
			return
		case in := <-s.packets:
			if !isSealed(in.bytes) {
				s.receiveGauge(in.from, in.bytes)
			} else if sealed != nil {
				sealed(in.from, in.bytes)
			}
			pool.Put(in.bytes)
		}
	}
}
