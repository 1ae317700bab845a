package datagram

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// merging is the choice of one link's prefixes, which takes too long for a step.
// It shares nothing that the service changes, so it may run beside it.
type merging struct {
	wanted []wire.Entry // in no order, and some more than once
	loud   []string
	leaks  map[string]int
	groups int
	before entries // the prefixes in force
	// Up to needlessUpTo wanted entries need no merging. It is negative if any do.
	needlessUpTo int

	// The result.
	needless bool
	prefixes entries
	changed  []string // the names whose entries the new prefixes bear on
}

// Run chooses the prefixes. It gives up soon after stopped is true.
func (j *merging) Run(stopped func() bool) {
	slices.SortFunc(j.wanted, compareEntries)
	slices.Sort(j.loud)
	j.wanted = slices.Compact(j.wanted)
	j.needless = len(j.wanted) <= j.needlessUpTo
	if !j.needless && !stopped() {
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
