// Package signing lets members of a signed group check who sent what, so that
// the forwarders between them need not be trusted with that.
package signing

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Keys signs one member's batches and datagrams, and checks those of others.
// It is not safe for concurrent use.
type Keys struct {
	Private ed25519.PrivateKey
	// Group is the group's public key, so that nothing can be replayed in another.
	Group [32]byte
	// Others are the rest of the group's ring, under which others may have signed.
	Others [][32]byte
	// Source, unless it is zero, is the only peer that may send.
	Source wire.ID

	// lastGood is the key to try first: 0 for Group, or one more than its index in Others.
	lastGood int
}

// Prefer makes one of Others the key to sign under.
func (k *Keys) Prefer(group [32]byte) {
	if at := slices.Index(k.Others, group); at >= 0 {
		k.Group, k.Others[at] = group, k.Group
	}
}

// KeyName is what a group's key is derived from, beside the secret. Members that
// disagree on signing get different keys, so none can be talked out of checking.
func KeyName(group string, signed bool, source wire.ID) string {
	if !signed && source == (wire.ID{}) {
		return group
	}
	return group + "\x00signed\x00" + string(source[:]) // no group's name holds a NUL
}

// allows reports whether a peer may send.
func (k *Keys) allows(id wire.ID) bool { return k.Source == wire.ID{} || k.Source == id }

// SignBatch signs a batch whose Mark is filled in.
func (k *Keys) SignBatch(b *wire.Batch) { b.Signature = k.sign(batchText(b)) }

// CheckBatch reports whether a batch is its origin's, and allowed. Anybody may
// send one without messages, as a root does to keep marks fresh.
func (k *Keys) CheckBatch(b *wire.Batch) bool {
	empty := b.Count == 0 && b.Total == 0
	return (empty || k.allows(b.Origin.ID)) && k.verify(b.Origin, batchText(b), b.Signature)
}

// SignDatagram signs a datagram whose Origin and Seq are filled in.
func (k *Keys) SignDatagram(d *wire.Datagram) { d.Signature = k.sign(datagramText(d)) }

// CheckDatagram reports whether a datagram is its origin's, and allowed.
func (k *Keys) CheckDatagram(d *wire.Datagram) bool {
	return k.allows(d.Origin.ID) && k.verify(d.Origin, datagramText(d), d.Signature)
}

func (k *Keys) sign(t text) *wire.Signature {
	return (*wire.Signature)(ed25519.Sign(k.Private, t.under(k.Group)))
}

func (k *Keys) verify(origin wire.Origin, t text, s *wire.Signature) bool {
	if s == nil {
		return false
	}
	for i := range 1 + len(k.Others) {
		at, group := (k.lastGood+i)%(1+len(k.Others)), k.Group
		if at > 0 {
			group = k.Others[at-1]
		}
		if ed25519.Verify(origin.ID[:], t.under(group), s[:]) {
			k.lastGood = at
			return true
		}
	}
	return false
}

// text is what is signed, with a blank for the group's key.
type text struct {
	bytes   []byte
	groupAt int
}

// under fills in the blank, in place.
func (t text) under(group [32]byte) []byte {
	copy(t.bytes[t.groupAt:], group[:])
	return t.bytes
}

func batchText(b *wire.Batch) text {
	return newText("yoid batch\x00", b.Payload, uint64(b.Origin.Node), b.Index, b.Seq, uint64(b.Count), uint64(b.Offset), uint64(b.Total))
}

func datagramText(d *wire.Datagram) text {
	t := newText("yoid datagram\x00", d.Data, uint64(d.Origin.Node), d.Seq, uint64(d.Priority+wire.MaxPriority), uint64(len(d.Route)))
	for _, w := range d.Route {
		t.bytes = binary.BigEndian.AppendUint64(t.bytes, w.Target)
	}
	t.bytes = append(t.bytes, d.Channel...)
	return t
}

// newText stands a digest in for the payload: SHA-256 has hardware support, and
// ed25519's own SHA-512 mostly has not.
func newText(label string, payload []byte, fields ...uint64) text {
	digest := sha256.Sum256(payload)
	var blank [32]byte
	b := append(append(append(make([]byte, 0, 160), label...), blank[:]...), digest[:]...)
	for _, field := range fields {
		b = binary.BigEndian.AppendUint64(b, field)
	}
	return text{b, len(label)}
}
