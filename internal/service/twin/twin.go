// Package twin finds members that run with copies of one key. Their streams are
// separate, since a sender is a key and a node. But applications see one ID for
// both, so both are told.
package twin

import (
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// maxClaims are remembered, to stop one that comes again by a second link. It is a guess.
const maxClaims = 256

// Service passes each claim on once.
type Service struct {
	service.Idle
	self   wire.Origin
	nonces []uint64 // of the latest claims
}

// New returns the service of the member with the given origin.
func New(self wire.Origin) *Service { return &Service{self: self} }

// Claim asks the group whether another member has this one's key. If so, both
// report event.Twin.
func (t *Service) Claim(s *service.Step) {
	t.pass(s, nil, &wire.Claim{Origin: t.self, Nonce: s.Rand.Uint64()})
}

// Frame implements [service.Service].
func (t *Service) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	claim, ok := f.(*wire.Claim)
	if !ok || slices.Contains(t.nonces, claim.Nonce) {
		return
	}
	t.pass(s, k, claim)
	if claim.Origin.ID != t.self.ID || claim.Origin.Node == t.self.Node {
		return
	}
	s.Notify(event.Event{Kind: event.Twin, Peer: claim.Origin.Node})
	if !claim.Reply {
		t.pass(s, nil, &wire.Claim{Origin: t.self, Nonce: s.Rand.Uint64(), Reply: true})
	}
}

func (t *Service) pass(s *service.Step, source *service.Link, f *wire.Claim) {
	t.nonces = append(t.nonces[max(len(t.nonces)+1-maxClaims, 0):], f.Nonce)
	for _, k := range s.Links.All() {
		if k.Beyond(source) {
			s.Send(k, f)
		}
	}
}
