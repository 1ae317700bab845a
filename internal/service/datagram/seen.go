package datagram

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// seenWindow is how far behind its sender's newest a datagram may arrive. One
	// that comes later still counts as a copy, so that none is delivered twice.
	seenWindow = 4096
	// A sender is remembered for one to two generations after its last datagram,
	// far longer than queues keep a copy.
	generation    = 30 * time.Second
	maxGeneration = 8192 // lanes
)

// lane is a run of datagrams that no queue reorders.
type lane struct {
	sender   wire.Node
	priority int8
	astray   bool
}

type history struct {
	newest uint64
	bits   [seenWindow / 64]uint64
}

// seen remembers which datagrams have come.
type seen struct {
	current, before map[lane]*history
	rotateAt        clock.Time
	// The entry of current that was used last, which spares most look-ups.
	lastLane lane
	last     *history
}

// first records d, and reports whether it is new.
func (s *seen) first(clk *clock.Clock, d *wire.Datagram, astray bool) bool {
	if l := (lane{d.Origin.Node, d.Priority, astray}); s.last == nil || l != s.lastLane {
		s.lastLane, s.last = l, s.history(clk, l)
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
	isNew := *word&bit == 0
	*word |= bit
	return isNew
}

func (s *seen) history(clk *clock.Clock, l lane) *history {
	h := s.current[l]
	if h != nil {
		return h
	}
	if h = s.before[l]; h == nil {
		h = new(history)
	}
	if len(s.current) >= maxGeneration {
		s.before, s.current = s.current, nil
	}
	if s.current == nil {
		s.current, s.rotateAt = map[lane]*history{}, clk.After(generation)
	}
	s.current[l] = h
	return h
}

func (s *seen) tick(clk *clock.Clock) {
	if !clk.Due(&s.rotateAt) {
		return
	}
	if s.before, s.current, s.last = s.current, nil, nil; s.before != nil {
		s.rotateAt = clk.After(generation)
	}
}
