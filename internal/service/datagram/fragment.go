package datagram

import (
	"bytes"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Each link splits and joins for itself, since paths differ in width.

// maxPartials lets fragments of neighbouring bundles overtake each other. It is a guess.
const maxPartials = 4

// splitter cuts one bundle at a time into fragments.
type splitter struct {
	next     wire.Fragment
	unsent   []byte
	fragment int // bytes in each
}

func (s *splitter) splitting() bool { return len(s.unsent) > 0 }

func (s *splitter) split(bundle []byte, limit int) {
	s.fragment = limit - wire.FragmentHeader
	s.next = wire.Fragment{Bundle: s.next.Bundle + 1, Count: (len(bundle) + s.fragment - 1) / s.fragment}
	s.unsent = bytes.Clone(bundle)
}

func (s *splitter) nextFragment(b []byte) []byte {
	f, n := s.next, min(s.fragment, len(s.unsent))
	f.Data, s.unsent = s.unsent[:n], s.unsent[n:]
	if len(s.unsent) == 0 {
		s.unsent = nil
	}
	s.next.Index++
	return wire.AppendFragment(b, f)
}

type partial struct {
	bundle  uint16
	parts   [][]byte
	missing int
}

// joiner holds the fragments only of bundles whose numbers are within maxPartials of the latest.
type joiner struct{ partials []partial }

// join returns the bundle that f completes, or nil.
func (j *joiner) join(f wire.Fragment, counts *Counts) []byte {
	// Numbers wrap, so a remnant must go before its number comes round again.
	j.partials = slices.DeleteFunc(j.partials, func(p partial) bool {
		distance := int16(f.Bundle - p.bundle)
		stale := distance >= maxPartials || distance <= -maxPartials || distance == 0 && len(p.parts) != f.Count
		if stale {
			counts.Incomplete++
		}
		return stale
	})
	at := slices.IndexFunc(j.partials, func(p partial) bool { return p.bundle == f.Bundle })
	if at < 0 {
		at = len(j.partials)
		j.partials = append(j.partials, partial{f.Bundle, make([][]byte, f.Count), f.Count})
	}
	p := &j.partials[at]
	if p.parts[f.Index] == nil {
		p.parts[f.Index] = f.Data
		p.missing--
	}
	if p.missing > 0 {
		return nil
	}
	bundle := bytes.Join(p.parts, nil)
	j.partials = slices.Delete(j.partials, at, at+1)
	return bundle
}
