package transport

import (
	"net/netip"
	"testing"
	"time"
)

// ringed returns a member that has groupKey first, and otherKey too.
func (w world) ringed(addr string) *member {
	m := w.member(addr)
	m.port.Close()
	m.port = must(m.Open(groupKey, Handler{
		Link:   func(l *Link) { m.links <- l },
		Packet: func(_ netip.AddrPort, payload []byte) { m.packets <- string(payload) },
	}, otherKey))
	return m
}

func (w world) withOnlyOtherKey(addr string) *member {
	m := w.member(addr)
	m.port.Close()
	return join(m.Endpoint, otherKey)
}

func TestARingUsesTheKeyThatWasAnswered(t *testing.T) {
	simulate(t, func(w world) {
		ring, single := w.ringed("192.0.2.1:1"), w.withOnlyOtherKey("192.0.2.2:1")
		wantCopies := func(want uint64) {
			w.Helper()
			before := w.Packets(ring.LocalAddr(), single.LocalAddr())
			ring.port.SendPacket(single.LocalAddr(), nil)
			<-single.packets
			if sent := w.Packets(ring.LocalAddr(), single.LocalAddr()) - before; sent != want {
				w.Errorf("%d copies, want %d", sent, want)
			}
		}
		wantCopies(2)
		single.port.SendPacket(ring.LocalAddr(), nil)
		<-ring.packets
		wantCopies(1)
		time.Sleep(keyFreshFor)
		wantCopies(2)

		start := time.Now()
		connect(w.T, ring, single)
		wantWithin(w.T, start, 2*roundTrip+oneWay)
	})
}

func TestARingLinksWithoutAProbe(t *testing.T) {
	simulate(t, func(w world) {
		ring, single := w.ringed("192.0.2.1:1"), w.withOnlyOtherKey("192.0.2.2:1")
		start := time.Now()
		must(ring.port.Dial(w.Context(), []netip.AddrPort{netip.MustParseAddrPort("192.0.2.9:1"), single.LocalAddr()}))
		wantWithin(w.T, start, 4*roundTrip+oneWay)
		connect(w.T, w.withOnlyOtherKey("192.0.2.3:1"), ring)

		single.port.Close()
		_, err := ring.port.Dial(w.Context(), at(single.Endpoint))
		wantError(w.T, err, "not a member")
	})
}

func TestRingsThatOverlapAreOneGroup(t *testing.T) {
	simulate(t, func(w world) {
		m, third := w.ringed("192.0.2.1:1"), DeriveKey("third", "")
		_, err := m.Open(third, Handler{}, otherKey)
		wantError(w.T, err, "already in that group")
		m.port.Close()
		must(m.Open(third, Handler{}, otherKey))
	})
}
