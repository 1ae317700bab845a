package hmtp

import (
	"math/rand/v2"
	"slices"
	"time"
)

// step is what every part knows during one event, and where it puts its effects.
type step struct {
	now     time.Duration
	rand    *rand.Rand
	net     Network
	effects []Effect
	serial  uint64 // the last link or token given out
}

func (s *step) emit(e Effect) { s.effects = append(s.effects, e) }

func (s *step) send(k Link, m *Message) { s.emit(Effect{Kind: Send, Link: k, Message: m}) }

func (s *step) close(k Link) { s.emit(Effect{Kind: Close, Link: k}) }

func (s *step) abort(k Link) { s.emit(Effect{Kind: Abort, Link: k}) }

func (s *step) newLink() Link {
	s.serial++
	return Link(s.serial)
}

// dial starts a link, by the address that answered if there was a probe.
func (s *step) dial(to *Info, role Role) *uplink {
	u, by := &uplink{link: s.newLink(), peer: to.Peer}, to.Peer
	if to.Addr.IsValid() {
		by.Addrs = append(by.Addrs[:0:0], to.Addr)
	}
	s.emit(Effect{Kind: Dial, Link: u.link, Peer: by, Role: role})
	return u
}

// probe returns the token of the answer, which is never zero.
func (s *step) probe(to Peer, lost ID) uint64 {
	s.serial++
	s.emit(Effect{Kind: Probe, Peer: to, Lost: lost, Token: s.serial})
	return s.serial
}

// scout probes members only to learn which tree they are in.
func (s *step) scout(peers ...Peer) {
	for _, p := range peers {
		s.emit(Effect{Kind: Scout, Peer: p})
	}
}

// jitter returns a random duration from d/2 to 3d/2.
func (s *step) jitter(d time.Duration) time.Duration {
	return d/2 + time.Duration(s.rand.Int64N(int64(d)))
}

// sample picks up to n peers at random.
func (s *step) sample(from []Peer, n int) []Peer {
	from = slices.Clone(from)
	if len(from) <= n {
		return from
	}
	for i := range n {
		j := i + s.rand.IntN(len(from)-i)
		from[i], from[j] = from[j], from[i]
	}
	return from[:n]
}

// easiest is a sample in which those that are easy to dial come first.
func (s *step) easiest(from []Peer, n int) []Peer {
	if !slices.ContainsFunc(from, hardToDial) {
		return s.sample(from, n)
	}
	from = slices.Clone(from)
	s.rand.Shuffle(len(from), func(i, j int) { from[i], from[j] = from[j], from[i] })
	slices.SortStableFunc(from, byReach)
	return atMost(from, n)
}
