package datagram

import (
	"iter"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// entries is a set of channels, as a link describes it. The zero value is empty.
type entries struct {
	names [wire.Except + 1]map[string]bool
	// Matching tries each length that a prefix has, once.
	lengths  []int
	byLength map[int]int // counts the prefixes
}

func (s *entries) size() int {
	return len(s.names[wire.Exact]) + len(s.names[wire.Prefix]) + len(s.names[wire.Except])
}

func (s *entries) has(e wire.Entry) bool { return s.names[e.Match][e.Name] }

func (s *entries) set(e wire.Entry, present bool) {
	if s.has(e) == present {
		return
	}
	if s.names[e.Match] == nil {
		s.names[e.Match] = map[string]bool{}
	}
	change := 1
	if present {
		s.names[e.Match][e.Name] = true
	} else {
		delete(s.names[e.Match], e.Name)
		change = -1
	}
	if e.Match != wire.Prefix {
		return
	}
	if s.byLength == nil {
		s.byLength = map[int]int{}
	}
	s.byLength[len(e.Name)] += change
	s.lengths = slices.DeleteFunc(s.lengths, func(n int) bool { return n == len(e.Name) })
	if s.byLength[len(e.Name)] > 0 {
		s.lengths = append(s.lengths, len(e.Name))
	}
}

func (s *entries) match(channel string) bool {
	return s.names[wire.Exact][channel] || s.covers(channel) && !s.names[wire.Except][channel]
}

// covers reports whether name begins with one of the prefixes.
func (s *entries) covers(name string) bool {
	for _, n := range s.lengths {
		if n <= len(name) && s.names[wire.Prefix][name[:n]] {
			return true
		}
	}
	return false
}

// all yields the entries in no fixed order.
func (s *entries) all() iter.Seq[wire.Entry] {
	return func(yield func(wire.Entry) bool) {
		for match, names := range s.names {
			for name := range names {
				if !yield(wire.Entry{Match: wire.Match(match), Name: name}) {
					return
				}
			}
		}
	}
}
