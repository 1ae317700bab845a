package datagram

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/yoidnet/overlay/internal/wire"
)

// A member tells each link what it and everybody on its other links subscribe
// to. Changes are worked out when the link can take them, so they coalesce, and
// they go ahead of reliable messages: whoever receives a message can count on
// the subscriptions that its sender had made. A change costs as much as the
// entries that it names, however many others there are.

// MaxChannels bounds a member's subscriptions, and the entries of a link. A link
// that would need more asks for everything.
const MaxChannels = 1 << 17

// everything is what a link is told in place of too many entries.
var everything = wire.Entry{Match: wire.Prefix}

// telling is what a link has been told, and what may have changed since.
type telling struct {
	told    entries
	changed changes
	pending []*wire.Interest
	merger  *merger

	overflowed bool // it has been told everything
	ignored    int  // changes since then
}

// changes says which of a link's entries may be wrong.
type changes struct {
	names      []string // some more than once
	exceptions bool     // any of them, since a prefix has come or gone
	all        bool
}

func (c *changes) none() bool { return len(c.names) == 0 && !c.exceptions && !c.all }

func (c *changes) add(more changes) {
	if c.all || more.all || len(c.names)+len(more.names) > MaxChannels {
		*c = changes{all: true}
	} else {
		c.names, c.exceptions = append(c.names, more.names...), c.exceptions || more.exceptions
	}
}

func (c *changes) note(e wire.Entry) {
	c.names, c.exceptions = append(c.names, e.Name), c.exceptions || e.Match == wire.Prefix
}

// changesOf is what it means that entries have come or gone.
func changesOf(s *entries) changes {
	c := changes{names: make([]string, 0, s.size())}
	for e := range s.all() {
		c.note(e)
	}
	return c
}

func changeOf(channel string) changes { return changes{names: []string{channel}} }

// Subscribe starts or stops the delivery of a channel. It returns false, and
// does nothing, if that would exceed MaxChannels.
func (r *Router) Subscribe(channel string, on bool) bool {
	switch {
	case !on:
		delete(r.subscribed, channel)
	case len(r.subscribed) >= MaxChannels:
		return r.subscribed[channel]
	default:
		r.subscribed[channel] = true
	}
	r.spread(nil, changeOf(channel))
	return true
}

// Subscribed reports whether another member may want a channel.
func (r *Router) Subscribed(channel string) bool { return r.wantedBeyond(nil, channel) }

// Entries returns the number of subscriptions, and of the entries that links
// have sent.
func (r *Router) Entries() (subscribed, links int) {
	for _, k := range r.links {
		links += k.wants.size()
	}
	return len(r.subscribed), links
}

func (r *Router) inUse() bool {
	subscribed, links := r.Entries()
	return subscribed+links > 0
}

func (r *Router) wantedBeyond(source *link, channel string) bool {
	return slices.ContainsFunc(r.links, func(k *link) bool { return beyond(source, k) && k.wants.match(channel) })
}

// HandleInterest returns false if the link breaks the limit on entries.
func (r *Router) HandleInterest(id wire.Link, f *wire.Interest) bool {
	k := r.findOrAdd(id)
	var changed changes
	apply := func(list []wire.Entry, present bool) {
		for _, e := range list {
			k.wants.set(e, present)
			changed.note(e)
		}
	}
	apply(f.Add, true)
	apply(f.Remove, false)
	r.spread(k, changed)
	return k.wants.size() <= 2*MaxChannels // additions come before removals
}

// spread has the links beyond source look at what has changed there.
func (r *Router) spread(source *link, changed changes) {
	for _, k := range r.links {
		if beyond(source, k) {
			r.reconsider(k, changed)
		}
	}
}

func (r *Router) reconsider(k *link, changed changes) {
	if changed.none() {
		return
	}
	if k.merger != nil && k.merger.awaited != nil {
		k.merger.awaited.missed.add(changed)
	}
	if k.overflowed && !changed.all {
		// Whether the entries fit again takes a look at all of them, so it is asked seldom.
		if k.ignored += len(changed.names); k.ignored < MaxChannels/8 && r.entriesBeyond(k) > MaxChannels/2 {
			return
		}
		changed = changes{all: true}
	}
	if k.changed.none() {
		r.host.DataReady(k.id)
	}
	k.changed.add(changed)
}

// NextInterest returns the next frame for a link's data stream, or nil.
func (r *Router) NextInterest(id wire.Link) *wire.Interest {
	k := r.find(id)
	if k == nil {
		return nil
	}
	if len(k.pending) == 0 && !k.changed.none() {
		r.tell(k)
	}
	if len(k.pending) == 0 {
		return nil
	}
	f := k.pending[0]
	if k.pending = k.pending[1:]; len(k.pending) == 0 {
		k.pending = nil
	}
	return f
}

// tell queues the frames that bring a link up to date.
func (r *Router) tell(k *link) {
	add, remove := r.differences(k)
	k.changed, k.ignored = changes{}, 0
	if k.overflowed = k.told.size()+len(add)-len(remove) > MaxChannels; k.overflowed {
		add, remove = nil, slices.DeleteFunc(slices.SortedFunc(k.told.all(), compareEntries), func(e wire.Entry) bool { return e == everything })
		if !k.told.has(everything) {
			add = []wire.Entry{everything}
		}
	}
	for chunk := range slices.Chunk(k.record(add, true), wire.MaxInterestChange) {
		k.pending = append(k.pending, &wire.Interest{Add: chunk})
	}
	for chunk := range slices.Chunk(k.record(remove, false), wire.MaxInterestChange) {
		k.pending = append(k.pending, &wire.Interest{Remove: chunk})
	}
	if k.merger == nil && k.told.size() > r.cfg.MergeAbove {
		k.merger = newMerger(k.told.size(), r.clock)
	}
}

// differences lists, in order, the entries that a link lacks and those that it should not have.
func (r *Router) differences(k *link) (add, remove []wire.Entry) {
	compare := func(e wire.Entry) {
		r.weighed++
		if due, told := r.isDue(k, e), k.told.has(e); due && !told {
			add = append(add, e)
		} else if told && !due {
			remove = append(remove, e)
		}
	}
	for _, name := range k.changed.names {
		for match := range wire.Except + 1 {
			compare(wire.Entry{Match: match, Name: name})
		}
	}
	if k.changed.all {
		for e := range k.told.all() {
			compare(e)
		}
		for e := range r.askedBeyond(k) {
			compare(e)
		}
		if k.merger != nil {
			for e := range k.merger.prefixes.all() {
				compare(e)
			}
		}
	}
	if k.changed.all || k.changed.exceptions {
		for _, name := range r.exceptionsFor(k) {
			compare(wire.Entry{Match: wire.Except, Name: name})
		}
	}
	slices.SortFunc(add, compareEntries)
	slices.SortFunc(remove, compareEntries)
	return slices.Compact(add), slices.Compact(remove)
}

func (t *telling) record(list []wire.Entry, present bool) []wire.Entry {
	for _, e := range list {
		t.told.set(e, present)
	}
	return list
}

// compareEntries orders by name, and puts a prefix before a channel of its name.
func compareEntries(a, b wire.Entry) int {
	return cmp.Or(strings.Compare(a.Name, b.Name), cmp.Compare(b.Match, a.Match))
}

// askedBeyond yields the entries of this member and of the links beyond k.
func (r *Router) askedBeyond(k *link) iter.Seq[wire.Entry] {
	return func(yield func(wire.Entry) bool) {
		for channel := range r.subscribed {
			if !yield(wire.Entry{Match: wire.Exact, Name: channel}) {
				return
			}
		}
		for _, other := range r.links {
			if beyond(k, other) {
				for e := range other.wants.all() {
					if !yield(e) {
						return
					}
				}
			}
		}
	}
}

// entriesBeyond counts what askedBeyond yields.
func (r *Router) entriesBeyond(k *link) int {
	n := len(r.subscribed)
	for _, other := range r.links {
		if beyond(k, other) {
			n += other.wants.size()
		}
	}
	return n
}

// exceptionsFor lists the channels that a link might be told to leave out.
func (r *Router) exceptionsFor(k *link) (names []string) {
	for _, other := range r.links {
		if beyond(k, other) {
			for name := range other.wants.names[wire.Except] {
				names = append(names, name)
			}
		}
	}
	if k.merger != nil {
		names = append(names, k.merger.loudNames()...)
	}
	return names
}

// isDue reports whether a link should be told an entry.
func (r *Router) isDue(k *link, e wire.Entry) bool {
	merged := k.merger != nil && k.merger.prefixes.covers(e.Name)
	asked := slices.ContainsFunc(r.links, func(other *link) bool { return beyond(k, other) && other.wants.has(e) })
	switch e.Match {
	case wire.Exact:
		return !merged && (asked || r.subscribed[e.Name])
	case wire.Prefix:
		return !merged && asked || merged && k.merger.prefixes.has(e)
	}
	return (asked || merged && k.merger.loud[e.Name] != 0) && !r.subscribed[e.Name] && !r.wantedBeyond(k, e.Name)
}
