package transport

import (
	"crypto/rand"
	"net/netip"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/wire"
)

// A sealed packet is its marker, the group's tag, a random nonce and the payload
// under XChaCha20-Poly1305, which also covers what precedes it.
const (
	nonceOffset  = 1 + len(groupTag{})
	sealedHeader = nonceOffset + chacha20poly1305.NonceSizeX
)

// SendPacket sends up to 1150 bytes to a member, outside any link. Like a packet
// that the network loses, one that is too long or cannot be sent just vanishes.
// A member that has several keys may get a copy under each.
func (p *Port) SendPacket(to netip.AddrPort, payload []byte) {
	if len(payload) <= wire.MaxPacket && p.ctx.Err() == nil {
		for _, key := range p.ring.forPacket(to) {
			p.endpoint.socket.SendSealed(to, key.Seal(payload))
		}
	}
}

// Seal returns a packet that only members can read, as SendPacket would send it.
// Any host may pass it on to a member's address.
func (k *GroupKey) Seal(payload []byte) []byte {
	var header [sealedHeader]byte
	header[0] = quicsocket.SealedMarker
	copy(header[1:], k.tag[:])
	_, _ = rand.Read(header[nonceOffset:]) // never fails
	sealed := append(make([]byte, 0, quicsocket.SealOverhead+len(payload)), header[:]...)
	return k.packets.Seal(sealed, header[nonceOffset:], payload, header[:])
}

// open decrypts in place a packet that is at least as long as an empty one.
func (k *GroupKey) open(sealed []byte) ([]byte, bool) {
	header, body := sealed[:sealedHeader], sealed[sealedHeader:]
	payload, err := k.packets.Open(body[:0], header[nonceOffset:], body, header)
	return payload, err == nil
}

func (e *Endpoint) receivePacket(from netip.AddrPort, sealed []byte) {
	tag := groupTag(sealed[1:])
	p := e.enter(tag)
	if p == nil {
		return
	}
	defer p.calls.Done()
	key := p.ring.find(tag)
	if payload, ok := key.open(sealed); ok && p.handler.Packet != nil {
		p.ring.noteUse(from, key)
		p.handler.Packet(from, payload)
	}
}
