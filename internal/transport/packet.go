package transport

import (
	"crypto/rand"
	"net"
	"net/netip"

	pool "github.com/libp2p/go-buffer-pool"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/yoidnet/overlay/internal/wire"
)

// A sealed packet is its marker, the group's tag, a random nonce and the payload
// under XChaCha20-Poly1305, which also covers what precedes it.
const (
	quicBits     = 0xc0 // a QUIC packet's first byte has one of these
	sealedMarker = 0x01
	nonceOffset  = 1 + len(groupTag{})
	sealedHeader = nonceOffset + chacha20poly1305.NonceSizeX
	sealOverhead = sealedHeader + chacha20poly1305.Overhead

	maxQueuedPackets = 256
)

type packet struct {
	from  netip.AddrPort
	bytes []byte // from the pool
}

// SendPacket sends up to 1150 bytes to a member, outside any link. Like a packet
// that the network loses, one that is too long or cannot be sent just vanishes.
// A member that has several keys may get a copy under each.
func (p *Port) SendPacket(to netip.AddrPort, payload []byte) {
	if len(payload) <= wire.MaxPacket && p.ctx.Err() == nil {
		for _, key := range p.ring.forPacket(to) {
			p.endpoint.writeTo(to, key.Seal(payload))
		}
	}
}

// Pass sends on a packet that a member has sealed. Anything else vanishes.
func (e *Endpoint) Pass(to netip.AddrPort, sealed []byte) {
	if isSealed(sealed) {
		e.writeTo(to, sealed)
	}
}

func (e *Endpoint) writeTo(to netip.AddrPort, b []byte) {
	if e.CanReach(to) {
		_, _ = e.quic.WriteTo(b, e.socket.udpAddr(to))
	}
}

// Seal returns a packet that only members can read, for another host to Pass.
func (k *GroupKey) Seal(payload []byte) []byte {
	var header [sealedHeader]byte
	header[0] = sealedMarker
	copy(header[1:], k.tag[:])
	_, _ = rand.Read(header[nonceOffset:]) // never fails
	sealed := append(make([]byte, 0, sealOverhead+len(payload)), header[:]...)
	return k.packets.Seal(sealed, header[nonceOffset:], payload, header[:])
}

// open decrypts in place a packet that isSealed.
func (k *GroupKey) open(sealed []byte) ([]byte, bool) {
	header, body := sealed[:sealedHeader], sealed[sealedHeader:]
	payload, err := k.packets.Open(body[:0], header[nonceOffset:], body, header)
	return payload, err == nil
}

func isSealed(b []byte) bool {
	return len(b) >= sealOverhead && len(b) <= sealOverhead+wire.MaxPacket && b[0] == sealedMarker
}

// divert takes what is not QUIC off the socket's goroutine, without blocking it.
// quic-go's own queue for that holds only 32 packets, too few for a flash crowd.
func (e *Endpoint) divert(b []byte, from net.Addr) bool {
	if len(b) > 0 && b[0]&quicBits != 0 {
		return false
	}
	if isGaugeOrEcho(b) {
		b = b[:gaugeHeader]
	} else if !isSealed(b) {
		return true
	}
	kept := append(pool.Get(len(b))[:0], b...)
	select {
	case e.packets <- packet{addrPort(from), kept}:
	default:
		pool.Put(kept)
	}
	return true
}

func (p *Port) receive(in packet) {
	key := p.ring.find(groupTag(in.bytes[1:]))
	if payload, ok := key.open(in.bytes); ok && p.handler.Packet != nil {
		p.ring.noteUse(in.from, key)
		p.handler.Packet(in.from, payload)
	}
}

func (e *Endpoint) deliverPackets() {
	for {
		select {
		case <-e.ctx.Done():
			return
		case in := <-e.packets:
			if !isSealed(in.bytes) {
				e.receiveGauge(in.from, in.bytes)
			} else if port := e.enter(groupTag(in.bytes[1:])); port != nil {
				port.receive(in)
				port.calls.Done()
			}
			pool.Put(in.bytes)
		}
	}
}
