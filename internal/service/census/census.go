// Package census lists a group. A census goes out over the tree, and the names come
// back the way that it went (tally.go). Nobody keeps a list of members otherwise.
//
// It can pass a mover's new parent too early, and the old one too late. So the old one
// names the mover (movers.go), and a census that lacks it is taken again (request.go).
// So is one that has lost a branch, whose orphans may have come back elsewhere.
package census

import (
	"fmt"
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// These are guesses.
const (
	maxOpen     = 1024 // censuses at once; a member past that answers only for itself
	maxFinished = 64   // remembered, to stop a census that comes by a second link
)

// Service takes this member's censuses, and answers those of others, each once.
type Service struct {
	service.Idle
	self      wire.Member // its origin and name
	messages  *flood.Service
	datagrams *datagram.Service

	tallies []*tally // oldest first
	movers  movers
}

// New returns the service of a member. It asks the other two what the member has sent.
func New(self wire.Member, messages *flood.Service, datagrams *datagram.Service) *Service {
	return &Service{self: self, messages: messages, datagrams: datagrams}
}

// Take starts to list the group, and returns a ticket for Collect.
func (c *Service) Take(s *service.Step) service.Token {
	ticket := s.NewToken()
	c.take(s, &request{ticket: ticket})
	return ticket
}

// Collect hands over a census's result and forgets it. It is false while there is none.
func (c *Service) Collect(ticket service.Token) ([]wire.Member, bool) {
	for _, t := range c.tallies {
		if t.request != nil && t.request.ticket == ticket && t.complete() {
			members := t.members
			t.discard()
			return members, true
		}
	}
	return nil, false
}

func (c *Service) take(s *service.Step, r *request) {
	c.start(s, &tally{id: newID(s.Rand, r.forDirectory()), request: r})
}

func (c *Service) start(s *service.Step, t *tally) {
	t.endAt.Set(s.Now, lifetime)
	t.add(s, c.describeSelf(s))
	t.expect(c.movers.recent(s.Now)...)
	c.forgetFinished()
	if t.source == nil || len(c.tallies) < maxOpen {
		c.tallies = append(c.tallies, t)
		t.ask(s)
	}
	c.advance(s, t)
}

func (c *Service) describeSelf(s *service.Step) wire.Member {
	self, messages := c.self, c.messages.Status(s)
	self.Sent, self.ReadLag = messages.Published+c.datagrams.Counts().Sent, messages.ReadLag
	if parent, ok := s.Tree.Parent(); ok {
		self.Parent, self.Foster, self.RTT = parent.Contact.Node, parent.Foster, s.Links.Stats(parent.Link).RTT
	} else if path := s.Tree.Rootpath(); len(path) > 1 {
		self.Parent = path[len(path)-2].Contact.Node // an orphan is no root
	}
	return self
}

func (c *Service) forgetFinished() {
	excess := len(c.tallies) - maxFinished
	kept := c.tallies[:0]
	for _, t := range c.tallies {
		if excess > 0 && t.finished() {
			excess--
		} else {
			kept = append(kept, t)
		}
	}
	clear(c.tallies[len(kept):])
	c.tallies = kept
}

// advance follows each change of a tally. It passes on names, or else ends one of this
// member's own that is complete, or takes it again.
func (c *Service) advance(s *service.Step, t *tally) {
	if t.source != nil {
		t.report(s)
		return
	}
	if !t.complete() {
		return
	}
	if again := t.request.retake(t.members, t.moved); again != nil {
		t.discard()
		c.take(s, again)
	} else if t.request.forDirectory() {
		s.Tell(datagram.CensusEnded{Serial: t.request.serial})
		t.discard()
	}
}

func (c *Service) find(id uint64) *tally {
	for _, t := range c.tallies {
		if t.id == id {
			return t
		}
	}
	return nil
}

// Frame implements [service.Service], as do the methods below.
func (c *Service) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Detach:
		c.movers.detach(s.Tree, k)
	case *wire.Census:
		if s.Stage == service.Joining || c.find(f.ID) != nil {
			s.Send(k, &wire.CensusReply{ID: f.ID})
		} else {
			c.start(s, &tally{id: f.ID, source: k})
		}
	case *wire.CensusReply:
		if t := c.find(f.ID); t != nil && t.awaits(k) {
			t.receive(s, k, f)
			c.advance(s, t)
		}
	}
}

func (c *Service) LinkChanged(s *service.Step, k *service.Link, change service.Change) {
	if !change.Ended() {
		return
	}
	if change == service.Closed {
		c.movers.detach(s.Tree, k) // the end of the link can overtake the Detach
	}
	mover := c.movers.end(s.Now, k)
	for _, t := range slices.Clone(c.tallies) { // a retake changes the list
		if t.awaits(k) {
			t.lose(k, change, mover)
			c.advance(s, t)
		}
	}
}

func (c *Service) Hear(s *service.Step, news service.News) {
	if wanted, ok := news.(datagram.CensusWanted); ok {
		c.take(s, &request{serial: wanted.Serial})
	}
}

func (c *Service) Tick(s *service.Step) {
	for _, t := range c.tallies {
		if t.passAt.Due(s.Now) {
			t.pass(s)
		}
		if t.endAt.Due(s.Now) && !t.complete() {
			t.giveUp(s.Now) // which rules out a retake, so the list stays as it is
			c.advance(s, t)
		}
	}
	c.tallies = slices.DeleteFunc(c.tallies, func(t *tally) bool { return t.endAt.Due(s.Now) })
}

func (c *Service) Deadline() clock.Time {
	at := clock.Never
	for _, t := range c.tallies {
		at = min(at, t.endAt.Deadline(), t.passAt.Deadline())
	}
	return at
}

func (c *Service) Check(s *service.Step) error {
	for _, t := range c.tallies {
		if err := t.check(s.Links); err != nil {
			return fmt.Errorf("census %x: %w", t.id, err)
		}
	}
	return c.movers.check(s.Links)
}
