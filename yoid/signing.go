package yoid

import (
	"crypto/ed25519"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

// signingKeys returns nil unless the group is signed.
func signingKeys(private ed25519.PrivateKey, cfg GroupConfig, ring locator.Ring) *signing.Keys {
	if !cfg.Signed && cfg.Source == (ID{}) {
		return nil
	}
	keys := &signing.Keys{Private: private, Group: ring[0].Key.Public(), Source: wire.ID(cfg.Source)}
	for _, other := range ring[1:] {
		keys.Others = append(keys.Others, other.Key.Public())
	}
	return keys
}
