package flood

import (
	"cmp"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// maxAssembly bounds the memory of all senders' unfinished messages together.
	maxAssembly = 64 * wire.MaxMessage
	// reserveFactor bounds a message's buffer by what has come of it, so that a
	// declared length alone takes no memory. Both are guesses.
	reserveFactor = 16
	// maxSilence is longer than any live sender is silent, however it is held back.
	maxSilence = 2 * renewal
)

// assembly puts large messages together. When it is full it gives up the message
// whose sender has been silent longest, and so is most likely dead. If the rest
// comes after all, that message is a gap.
type assembly struct {
	underWay []*sender // those with a partial message
	bytes    int       // the capacity of those
	limit    int
}

// add takes a chunk, and returns the message once it is whole.
func (a *assembly) add(s *sender, e *entry) []byte {
	r, total := &s.read, int(e.total)
	if e.offset == 0 {
		a.drop(s)
		r.total, a.underWay = total, append(a.underWay, s)
	}
	if len(r.partial) != int(e.offset) || r.total != total {
		return nil
	}
	if size := len(r.partial) + len(e.payload); size > cap(r.partial) {
		grown := min(total, reserveFactor*size)
		a.bytes += grown - cap(r.partial)
		a.makeRoom(s)
		r.partial = append(make([]byte, 0, grown), r.partial...)
	}
	r.partial = append(r.partial, e.payload...)
	if len(r.partial) < total {
		return nil
	}
	whole := r.partial
	a.drop(s)
	return whole
}

func (a *assembly) makeRoom(needy *sender) {
	if a.bytes <= a.limit {
		return
	}
	others := slices.DeleteFunc(slices.Clone(a.underWay), func(s *sender) bool { return s == needy })
	slices.SortStableFunc(others, func(a, b *sender) int { return cmp.Compare(a.high.born, b.high.born) })
	for ; a.bytes > a.limit && len(others) > 0; others = others[1:] {
		a.drop(others[0])
	}
}

func (a *assembly) drop(s *sender) {
	if s.read.total > 0 {
		a.bytes -= cap(s.read.partial)
		a.underWay = slices.DeleteFunc(a.underWay, func(other *sender) bool { return other == s })
		s.read.partial, s.read.total = nil, 0
	}
}

// expire frees the messages of senders that died in the middle of them.
func (a *assembly) expire(now clock.Time) {
	for _, s := range slices.Clone(a.underWay) {
		if s.read.index == s.high.index && now-s.high.born > maxSilence {
			a.drop(s)
		}
	}
}

// Abandonment is the batch with which a sender gives up a large message. It begins
// one of two bytes that never ends, so readers of every release let go of the first.
func Abandonment() wire.Batch { return wire.Batch{Total: 2, Payload: []byte{0}} }
