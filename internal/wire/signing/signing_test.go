package signing

import (
	"bytes"
	"crypto/ed25519"
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
)

func member(n byte) (*Keys, wire.Origin) {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{n}, ed25519.SeedSize))
	return &Keys{Private: key}, wire.Origin{ID: wire.ID(key[ed25519.SeedSize:]), Node: wire.Node(n)}
}

func TestNoPartOfABatchCanBeChanged(t *testing.T) {
	sender, origin := member(1)
	forger, other := member(2)
	for name, change := range map[string]func(*wire.Batch, *Keys){
		"":          func(b *wire.Batch, _ *Keys) { b.Age++ },
		"sender":    func(b *wire.Batch, _ *Keys) { b.Origin.ID = other.ID },
		"stay":      func(b *wire.Batch, _ *Keys) { b.Origin.Node++ },
		"index":     func(b *wire.Batch, _ *Keys) { b.Index++ },
		"seq":       func(b *wire.Batch, _ *Keys) { b.Seq++ },
		"count":     func(b *wire.Batch, _ *Keys) { b.Count++ },
		"offset":    func(b *wire.Batch, _ *Keys) { b.Offset++ },
		"total":     func(b *wire.Batch, _ *Keys) { b.Total++ },
		"payload":   func(b *wire.Batch, _ *Keys) { b.Payload[1]++ },
		"signer":    func(b *wire.Batch, _ *Keys) { forger.SignBatch(b) },
		"signature": func(b *wire.Batch, _ *Keys) { b.Signature = nil },
		"group":     func(_ *wire.Batch, k *Keys) { k.Group[0]++ },
		"source":    func(_ *wire.Batch, k *Keys) { k.Source = other.ID },
	} {
		b := &wire.Batch{Mark: wire.Mark{Origin: origin, Index: 1, Seq: 1}, Count: 1, Payload: []byte{1, 'x'}}
		sender.SignBatch(b)
		f, err := wire.NewDecoder(bytes.NewReader(wire.Append(nil, b)), 0).Next()
		if err != nil {
			t.Fatal(err)
		}
		checker := new(Keys)
		if change(f.(*wire.Batch), checker); checker.CheckBatch(f.(*wire.Batch)) != (name == "") {
			t.Errorf("wrong verdict after changing %q", name)
		}
	}
}

func TestNoPartOfADatagramCanBeChanged(t *testing.T) {
	sender, origin := member(1)
	_, other := member(2)
	for name, change := range map[string]func(*wire.Datagram, *Keys){
		"":         func(d *wire.Datagram, _ *Keys) { d.Astray = true },
		"sender":   func(d *wire.Datagram, _ *Keys) { d.Origin.ID = other.ID },
		"seq":      func(d *wire.Datagram, _ *Keys) { d.Seq++ },
		"channel":  func(d *wire.Datagram, _ *Keys) { d.Channel += "x" },
		"priority": func(d *wire.Datagram, _ *Keys) { d.Priority++ },
		"target":   func(d *wire.Datagram, _ *Keys) { d.Route[0].Target++ },
		"route":    func(d *wire.Datagram, _ *Keys) { d.Route = nil },
		"data":     func(d *wire.Datagram, _ *Keys) { d.Data[0]++ },
		"source":   func(_ *wire.Datagram, k *Keys) { k.Source = other.ID },
	} {
		sent := &wire.Datagram{Origin: origin, Seq: 1, Channel: "c", Data: []byte("x"), Route: []wire.Waypoint{{Node: 1, Span: 1}}}
		sender.SignDatagram(sent)
		d, checker := new(wire.Datagram), new(Keys)
		if err := wire.DecodeBundle(wire.AppendDatagram(nil, sent, nil), d, func() {}); err != nil {
			t.Fatal(err)
		}
		if change(d, checker); checker.CheckDatagram(d) != (name == "") {
			t.Errorf("wrong verdict after changing %q", name)
		}
	}
}

func TestAnyKeyOfTheRingVerifies(t *testing.T) {
	sender, origin := member(1)
	sender.Group, sender.Others = [32]byte{1}, [][32]byte{{2}, {3}}
	checker := &Keys{Group: [32]byte{2}, Others: [][32]byte{{1}}}
	for _, group := range []byte{1, 2, 3, 1} {
		sender.Prefer([32]byte{group})
		b, d := &wire.Batch{Mark: wire.Mark{Origin: origin}}, &wire.Datagram{Origin: origin}
		sender.SignBatch(b)
		sender.SignDatagram(d)
		if want := group != 3; checker.CheckBatch(b) != want || checker.CheckDatagram(d) != want {
			t.Errorf("wrong verdict under key %d", group)
		}
	}
}
