package datagram

import (
	"cmp"
	"slices"
	"strings"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Whether too many entries fit again takes a look at all of them. So a link that has been
// asked for everything gets one only after recountAfter changes, which pay for it, or
// once the demand is down to recountBelow. Both shares are guesses.
const (
	recountAfter = MaxChannels / 8
	recountBelow = MaxChannels / 2
)

// everything is what a link is told in place of too many entries.
var everything = wire.Entry{Match: wire.Prefix}

// teller tells one link the demand on it. Apart from the entries that changed names,
// told matches every channel of the demand, and is within MaxChannels.
type teller struct {
	told    entries // once pending has gone out
	changed changes
	pending []*wire.Interest // additions first, so that no channel is unwanted in between
	merger  *merger          // nil while the entries are few

	overflowed bool // told is just everything
	ignored    int  // changes since then
	weighed    int  // entries so far: the measure of the work that interest costs
}

// behind reports whether next has changes to look at.
func (t *teller) behind() bool { return !t.changed.none() }

// note takes a change of the demand, or of the merger's entries.
func (t *teller) note(changed changes, d demand) {
	if changed.none() {
		return
	}
	if t.merger != nil {
		t.merger.note(changed)
	}
	if t.overflowed && !changed.all {
		t.ignored += len(changed.names)
		if t.ignored < recountAfter && d.size() > recountBelow {
			return
		}
		changed = changes{all: true}
	}
	t.changed.add(changed)
}

// next returns the next frame for the link's data stream, or nil.
func (t *teller) next(now clock.Time, d demand, limits mergeLimits) wire.Frame {
	if len(t.pending) == 0 && t.behind() {
		t.catchUp(d)
		if t.merger == nil && t.told.size() > limits.entries {
			t.merger = newMerger(now, t.told.size(), limits)
		}
	}
	if len(t.pending) == 0 {
		t.pending = nil
		return nil
	}
	f := t.pending[0]
	t.pending = t.pending[1:]
	return f
}

// catchUp queues the frames that bring the link up to date.
func (t *teller) catchUp(d demand) {
	add, remove := t.differences(t.changed, d)
	t.changed, t.ignored = changes{}, 0
	t.overflowed = t.told.size()+len(add)-len(remove) > MaxChannels
	if t.overflowed {
		add, remove = t.towardEverything()
	}
	for chunk := range slices.Chunk(add, wire.MaxInterestChange) {
		t.pending = append(t.pending, &wire.Interest{Add: chunk})
	}
	for chunk := range slices.Chunk(remove, wire.MaxInterestChange) {
		t.pending = append(t.pending, &wire.Interest{Remove: chunk})
	}
	for _, e := range add {
		t.told.set(e, true)
	}
	for _, e := range remove {
		t.told.set(e, false)
	}
}

func (t *teller) towardEverything() (add, remove []wire.Entry) {
	if !t.told.has(everything) {
		add = []wire.Entry{everything}
	}
	return add, slices.DeleteFunc(slices.SortedFunc(t.told.all(), compareEntries), func(e wire.Entry) bool { return e == everything })
}

// differences lists, in order, the entries that the link lacks and those that it should not have.
func (t *teller) differences(changed changes, d demand) (add, remove []wire.Entry) {
	compare := func(e wire.Entry) {
		t.weighed++
		if due, told := t.isDue(e, d), t.told.has(e); due && !told {
			add = append(add, e)
		} else if told && !due {
			remove = append(remove, e)
		}
	}
	for _, name := range changed.names {
		for match := range wire.Except + 1 {
			compare(wire.Entry{Match: match, Name: name})
		}
	}
	if changed.all {
		for e := range t.told.all() {
			compare(e)
		}
		for e := range d.all() {
			compare(e)
		}
		if t.merger != nil {
			for e := range t.merger.prefixes.all() {
				compare(e)
			}
		}
	}
	if changed.all || changed.exceptions {
		names := d.exceptions()
		if t.merger != nil {
			names = append(names, t.merger.loud.names()...)
		}
		for _, name := range names {
			compare(wire.Entry{Match: wire.Except, Name: name})
		}
	}
	slices.SortFunc(add, compareEntries)
	slices.SortFunc(remove, compareEntries)
	return slices.Compact(add), slices.Compact(remove)
}

// isDue reports whether the link should have been told an entry.
func (t *teller) isDue(e wire.Entry, d demand) bool {
	merged := t.merger != nil && t.merger.prefixes.covers(e.Name)
	switch {
	case e.Match == wire.Except:
		proposed := d.has(e) || merged && t.merger.loud.has(e.Name)
		return proposed && !d.subscribed[e.Name] && !d.forwards(e.Name)
	case merged:
		return t.merger.prefixes.has(e)
	}
	return d.has(e)
}

// compareEntries orders by name, and puts a prefix before a channel of its name.
func compareEntries(a, b wire.Entry) int {
	return cmp.Or(strings.Compare(a.Name, b.Name), cmp.Compare(b.Match, a.Match))
}
