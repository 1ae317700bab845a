package transport

import (
	"fmt"
	"testing"
)

// The values come from the recipe in docs/transport.md, run with Python's
// hashlib and hmac. If they change, old and new members no longer meet.
func TestDeriveKeyVectors(t *testing.T) {
	for secret, want := range map[string]string{
		"":       "7837f18cbb39bcd5 6aa48eabd82b04857971a3c40154faea0fa77680323b69e1277c3e145b64dd64",
		"secret": "5274f03678480b71 82862ade6bd98ce481120f58a60bd7c108bf74013dc06ec1bb6aba0b555f7827",
	} {
		key := DeriveKey("group", secret)
		if got := fmt.Sprintf("%x %x", key.tag, key.linkKey); got != want {
			t.Errorf("secret %q: got %s", secret, got)
		}
	}
}

func TestDeriveKeyKeepsSimilarInputsApart(t *testing.T) {
	seen := map[[32]byte]bool{}
	for _, in := range [][2]string{{"ab", ""}, {"Ab", ""}, {"a", "b"}, {"a", "b\x00"}} {
		public := DeriveKey(in[0], in[1]).Public()
		if seen[public] {
			t.Errorf("%q has another's key", in)
		}
		seen[public] = true
	}
}
