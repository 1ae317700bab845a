package yoid

import (
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

func (g *Group) signingKeys() *signing.Keys {
	if !g.cfg.Signed && g.cfg.Source == (ID{}) {
		return nil
	}
	ring := g.listing.Ring()
	keys := &signing.Keys{Private: g.peer.cfg.Key, Group: ring[0].Key.Public(), Source: wire.ID(g.cfg.Source)}
	for _, other := range ring[1:] {
		keys.Others = append(keys.Others, other.Key.Public())
	}
	return keys
}
