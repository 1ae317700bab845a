package service

import (
	"math/rand/v2"
	"net/netip"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Stage is how far a membership has come. It only advances.
type Stage uint8

// The stages.
const (
	Joining     Stage = iota
	Present           // from event.Joined
	Draining          // from Leave, until every service has Drained
	HandingOver       // until the children have other parents
	Gone
)

// Step is what a part of the engine knows while it handles one event, and where
// it puts its effects. The engine sets the fields.
type Step struct {
	Now   clock.Time
	Stage Stage
	Self  wire.Contact
	Rand  *rand.Rand // the member's only source of chance
	Links Links
	Tree  Tree

	// Effects are carried out in order. The slice is used again, so that passing a
	// message allocates nothing.
	Effects []Effect

	delivered []wire.Datagram // what the effects point to; used again, like them
	lastLink  wire.Link
	lastToken Token
}

// Effect is something to be done after the step. The methods of Step say what each kind means.
type Effect struct {
	Kind  EffectKind
	Link  *Link
	Frame wire.Frame
	News  News
	Sent  Sent
	// Datagram holds until [Step.Clear].
	Datagram *wire.Datagram
}

// EffectKind says which fields of an Effect count.
type EffectKind uint8

// The kinds.
const (
	SendFrame EffectKind = iota
	WakeStream
	WakeDatagrams
	CloseLink
	LoseLink
	CountSent
	DeliverDatagram
	TellNews
)

// Send queues a frame on a link's control stream, which goes ahead of its data.
// The frame must not change afterwards. One for a link that has ended is dropped.
func (s *Step) Send(k *Link, f wire.Frame) { s.add(Effect{Kind: SendFrame, Link: k, Frame: f}) }

// Wake says that Next has something for a link. It stands until Next has returned nil.
func (s *Step) Wake(k *Link) { s.add(Effect{Kind: WakeStream, Link: k}) }

// WakeDatagrams is Wake for a link's QUIC datagrams.
func (s *Step) WakeDatagrams(k *Link) { s.add(Effect{Kind: WakeDatagrams, Link: k}) }

// Close ends a link that has done its job, or a dial. What is unsent is dropped.
func (s *Step) Close(k *Link) { s.add(Effect{Kind: CloseLink, Link: k}) }

// GiveUp ends a link that is dead, or whose other end has broken a rule.
func (s *Step) GiveUp(k *Link) { s.add(Effect{Kind: LoseLink, Link: k}) }

// Sent counts a batch or a datagram of this member's own. All services hear of it.
func (s *Step) Sent(sent Sent) { s.add(Effect{Kind: CountSent, Sent: sent}) }

// Deliver hands the application a copy of d, which shares its bytes.
func (s *Step) Deliver(d *wire.Datagram) {
	s.delivered = append(s.delivered, *d)
	s.add(Effect{Kind: DeliverDatagram, Datagram: &s.delivered[len(s.delivered)-1]})
}

// Tell gives news to the engine, the tree and every service.
func (s *Step) Tell(n News) { s.add(Effect{Kind: TellNews, News: n}) }

// Notify reports an event to the host, and as news.
func (s *Step) Notify(e event.Event) { s.Tell(Happened{Event: e}) }

// Dial starts a link, which becomes Connected or Lost.
func (s *Step) Dial(addrs []netip.AddrPort, role Role) *Link {
	k := s.NewLink(role)
	s.Tell(Dial{Link: k, Addrs: addrs})
	return k
}

// NewLink names a link that is not in the table yet.
func (s *Step) NewLink(role Role) *Link {
	s.lastLink++
	return &Link{ID: s.lastLink, Role: role}
}

// Probe measures the round trip to a member and asks about its place. The answer
// comes as [Probed].
func (s *Step) Probe(to wire.Contact) Token { return s.probe(Probe{To: to}) }

// Glance is a Probe for a caller who can do without the answer. It is sent only
// once, and a member whose link is busy ignores it.
func (s *Step) Glance(to wire.Contact) Token { return s.probe(Probe{To: to, Optional: true}) }

func (s *Step) probe(p Probe) Token {
	p.Token = s.NewToken()
	s.Tell(p)
	return p.Token
}

// Token tells a part which of its questions an answer is for. It is never zero.
type Token uint64

// NewToken returns one that no part of this member has had.
func (s *Step) NewToken() Token {
	s.lastToken++
	return s.lastToken
}

// Connected reports whether the member has a neighbour that it does not suspect.
func (s *Step) Connected() bool {
	for _, n := range s.Tree.Neighbors() {
		if !n.Link.Suspect {
			return true
		}
	}
	return false
}

// Clear forgets the effects. It is for whoever has carried them out.
func (s *Step) Clear() {
	clear(s.Effects)
	clear(s.delivered)
	s.Effects, s.delivered = s.Effects[:0], s.delivered[:0]
}

func (s *Step) add(e Effect) { s.Effects = append(s.Effects, e) }
