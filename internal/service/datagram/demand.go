package datagram

import (
	"iter"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// demand is what one link should supply: the channels of this member, and of the
// links beyond that one. It is a view of the interest, which only reads and is not kept.
type demand struct {
	subscribed map[string]bool
	links      service.PerLink[neighbor]
	source     *service.Link
}

// tables yields what each link beyond the source wants.
func (d demand) tables() iter.Seq[*entries] {
	return func(yield func(*entries) bool) {
		for _, e := range d.links {
			if e.Link.Beyond(d.source) && !yield(&e.State.wants) {
				return
			}
		}
	}
}

// forwards reports whether a datagram on a channel would go on over any link.
func (d demand) forwards(channel string) bool {
	for wants := range d.tables() {
		if wants.match(channel) {
			return true
		}
	}
	return false
}

// has reports whether all would yield e.
func (d demand) has(e wire.Entry) bool {
	for wants := range d.tables() {
		if wants.has(e) {
			return true
		}
	}
	return e.Match == wire.Exact && d.subscribed[e.Name]
}

// all yields the entries in no fixed order, and some more than once.
func (d demand) all() iter.Seq[wire.Entry] {
	return func(yield func(wire.Entry) bool) {
		for channel := range d.subscribed {
			if !yield(wire.Entry{Match: wire.Exact, Name: channel}) {
				return
			}
		}
		for wants := range d.tables() {
			for e := range wants.all() {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// size counts what all yields.
func (d demand) size() int {
	n := len(d.subscribed)
	for wants := range d.tables() {
		n += wants.size()
	}
	return n
}

// exceptions lists the channels that some link leaves out of its prefixes.
func (d demand) exceptions() (names []string) {
	for wants := range d.tables() {
		for name := range wants.names[wire.Except] {
			names = append(names, name)
		}
	}
	return names
}
