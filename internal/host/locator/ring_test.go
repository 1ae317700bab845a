package locator

import (
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

const composed, decomposed = "caf\u00e9", "cafe\u0301"

func TestARingHasEachFormOnce(t *testing.T) {
	for _, c := range []struct {
		name, secret string
		keys         int
	}{
		{"plain", "", 1},
		{"plain", "\xff" + composed, 1},
		{strings.Repeat("\u00e9", wire.MaxName/2), "", 1},
		{composed, "", 2},
		{decomposed, "", 2},
		{composed + decomposed, "", 3},
		{composed, decomposed, 4},
	} {
		ring := NewRing(c.name, c.secret, false, wire.ID{})
		if len(ring) != c.keys || ring[0].Name != c.name || ring[0].Key.Public() != transport.DeriveKey(c.name, c.secret).Public() {
			t.Errorf("%+q and %+q: got %+v, want %d keys, with the typed one first", c.name, c.secret, ring, c.keys)
		}
	}
}

func TestASignedRingSignsUnderAKeyThatAllWhoMeetItHave(t *testing.T) {
	if ring := NewRing(composed+decomposed, "", true, wire.ID{}); len(ring) != 1 || ring.MeetsAllForms() {
		t.Errorf("text in neither form: %+v", ring)
	}
	if ring := NewRing(decomposed, "", true, wire.ID{}); len(ring) != 2 || !ring.MeetsAllForms() {
		t.Errorf("text in NFD: %+v", ring)
	}
}
