package datagram

import (
	"maps"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// Merging is the choice of one link's prefixes, which takes too long for a step.
// It shares nothing that the router changes, so it may run beside it.
type Merging struct {
	link   wire.Link
	wanted []wire.Entry // in no order, and some more than once
	loud   []string
	leaks  map[string]int
	groups int
	before entries // the prefixes in force
	// Up to needlessUpTo wanted entries need no merging. It is negative if any do.
	needlessUpTo int

	needless bool
	prefixes entries
	changed  []string // the names whose entries the new prefixes bear on
}

// Run chooses the prefixes. It gives up soon after stopped is true.
func (j *Merging) Run(stopped func() bool) {
	slices.SortFunc(j.wanted, compareEntries)
	slices.Sort(j.loud)
	j.wanted = slices.Compact(j.wanted)
	if j.needless = len(j.wanted) <= j.needlessUpTo; !j.needless && !stopped() {
		for _, prefix := range cover(j.wanted, j.groups, j.loud, j.leaks) {
			j.prefixes.set(wire.Entry{Match: wire.Prefix, Name: prefix}, true)
		}
	}
	if stopped() {
		return
	}
	compare := func(name string) {
		if j.before.covers(name) != j.prefixes.covers(name) {
			j.changed = append(j.changed, name)
		}
	}
	for _, e := range j.wanted {
		compare(e.Name)
	}
	for _, name := range j.loud {
		compare(name)
	}
	for _, prefixes := range [...]*entries{&j.before, &j.prefixes} {
		for e := range prefixes.all() {
			if j.before.has(e) != j.prefixes.has(e) {
				j.changed = append(j.changed, e.Name)
			}
		}
	}
}

// awaitedMerging is a Merging that the host has, and what it does not know of.
type awaitedMerging struct {
	job    *Merging
	missed changes
}

func (r *Router) replan(k *link) {
	m := k.merger
	j := &Merging{
		link: k.id, loud: m.loudNames(), leaks: maps.Clone(m.leaks),
		groups: m.groups, before: m.prefixes, needlessUpTo: -1,
	}
	j.wanted = make([]wire.Entry, 0, r.entriesBeyond(k))
	for e := range r.askedBeyond(k) {
		if e.Match != wire.Except {
			j.wanted = append(j.wanted, e)
		}
	}
	if k.told.size() <= r.cfg.MergeAbove {
		j.needlessUpTo = r.cfg.MergeAbove / 2
	}
	m.awaited = &awaitedMerging{job: j}
	r.host.Merge(j)
}

// Merged takes back a Merging that has run. Any prefixes are safe, since what
// they leave out is told by name.
func (r *Router) Merged(j *Merging) {
	k := r.find(j.link)
	if k == nil || k.merger == nil || k.merger.awaited == nil || k.merger.awaited.job != j {
		return
	}
	missed := k.merger.awaited.missed
	if k.merger.prefixes, k.merger.awaited = j.prefixes, nil; j.needless {
		k.merger = nil
	}
	r.reconsider(k, changes{names: j.changed})
	r.reconsider(k, missed)
}
