package engine

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Two members with copies of one key have separate streams, since a sender is a
// key and a node. But applications see one ID for both, so both are told.

// maxClaims are remembered, to stop one that comes again by a second link.
const maxClaims = 256

// ClaimKey asks the group whether another member has this one's key. If so, both
// report event.Twin.
func (e *Engine) ClaimKey(now clock.Time) {
	if e.enter(now) {
		e.passClaim(0, &wire.Claim{Origin: e.origin(), Nonce: e.rand.Uint64()})
	}
}

func (e *Engine) receiveClaim(k *link, f *wire.Claim) {
	if slices.Contains(e.claims, f.Nonce) {
		return
	}
	e.passClaim(k.id, f)
	if f.Origin.ID != e.cfg.ID || f.Origin.Node == e.cfg.Self.Node {
		return
	}
	e.host.Notify(event.Event{Kind: event.Twin, Peer: f.Origin.Node})
	if !f.Reply {
		e.passClaim(0, &wire.Claim{Origin: e.origin(), Nonce: e.rand.Uint64(), Reply: true})
	}
}

func (e *Engine) passClaim(source wire.Link, f *wire.Claim) {
	e.claims = append(e.claims[max(len(e.claims)+1-maxClaims, 0):], f.Nonce)
	for n := range e.tree.Neighbors() {
		if n.Link != source {
			e.host.Send(n.Link, f)
		}
	}
}
