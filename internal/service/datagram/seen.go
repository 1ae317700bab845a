package datagram

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// seenWindow is how far behind its sender's newest a datagram may arrive. One
	// that comes later still counts as a copy, so that none is delivered twice. It is a guess.
	seenWindow = 4096
	// A sender is remembered for one to two generations after its last datagram,
	// far longer than queues keep a copy. A generation that is full ends early, which
	// bounds the memory at 8 MB or so. Both are guesses.
	generation    = 30 * time.Second
	maxGeneration = 8192 // lanes
)

// lane is a run of datagrams that no queue reorders.
type lane struct {
	sender   wire.Node
	priority int8
	astray   bool
}

// history has a bit for each of the seenWindow numbers up to newest.
type history struct {
	newest uint64
	bits   [seenWindow / 64]uint64
}

// seen remembers which datagrams have come, so that none counts as new twice.
type seen struct {
	current, before map[lane]*history
	rotateAt        clock.Timer // runs unless both are empty
	// The entry of current that was used last, which spares most look-ups.
	lastLane lane
	last     *history
}

func (s *seen) record(now clock.Time, d *wire.Datagram) (isNew bool) {
	if l := (lane{d.Origin.Node, d.Priority, d.Astray}); s.last == nil || l != s.lastLane {
		s.lastLane, s.last = l, s.history(now, l)
	}
	h := s.last
	switch {
	case d.Seq >= h.newest+seenWindow:
		h.newest, h.bits = d.Seq, [len(h.bits)]uint64{}
	case d.Seq+seenWindow <= h.newest:
		return false
	}
	for h.newest < d.Seq {
		h.newest++
		h.bits[h.newest%seenWindow/64] &^= 1 << (h.newest % 64)
	}
	word, bit := &h.bits[d.Seq%seenWindow/64], uint64(1)<<(d.Seq%64)
	isNew = *word&bit == 0
	*word |= bit
	return isNew
}

func (s *seen) history(now clock.Time, l lane) *history {
	h := s.current[l]
	if h != nil {
		return h
	}
	h = s.before[l]
	if h == nil {
		h = new(history)
	}
	if len(s.current) >= maxGeneration {
		s.before, s.current = s.current, nil
	}
	if s.current == nil {
		s.current = map[lane]*history{}
		s.rotateAt.Set(now, generation)
	}
	s.current[l] = h
	return h
}

func (s *seen) tick(now clock.Time) {
	if !s.rotateAt.Due(now) {
		return
	}
	s.before, s.current, s.last = s.current, nil, nil
	s.rotateAt.Stop()
	if s.before != nil {
		s.rotateAt.Set(now, generation)
	}
}
