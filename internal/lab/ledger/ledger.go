// Package ledger keeps account of numbered messages, for all that checks
// deliveries: tests, experiments, the demo and the benchmark. It imports nothing
// of the protocol, so that the two cannot share a mistake.
package ledger

import (
	"slices"
	"sort"
)

// Order says how some messages stand to those that came before them.
type Order uint8

// The orders.
const (
	Next  Order = iota // they follow the last
	Ahead              // they skip some
	Late               // they were skipped, or reported lost
	Again              // one of them was delivered already
)

// Account is what one reader has had of one sender's messages, which are numbered
// from 1. Each number up to Last is either delivered or missing. The zero value
// has had none.
type Account struct {
	last     uint64
	missing  []span // ascending, with a delivered message between any two
	reported uint64
}

type span struct{ first, last uint64 }

// Last is the highest number that was delivered or reported lost.
func (a *Account) Last() uint64 { return a.last }

// Reported counts the messages of all gaps.
func (a *Account) Reported() uint64 { return a.reported }

// Missing counts the messages up to Last that were skipped or reported lost, and
// have not come since.
func (a *Account) Missing() (n uint64) {
	for _, s := range a.missing {
		n += s.last - s.first + 1
	}
	return n
}

// Unbroken reports whether message n and all after it, up to Last, were delivered.
func (a *Account) Unbroken(n uint64) bool {
	return 0 < n && n <= a.last && a.find(n) == len(a.missing)
}

// Order judges messages first to last, and records nothing.
func (a *Account) Order(first, last uint64) Order {
	switch {
	case first == a.last+1:
		return Next
	case first > a.last:
		return Ahead
	}
	if i := a.find(first); i < len(a.missing) && a.missing[i].first <= first && min(last, a.last) <= a.missing[i].last {
		return Late
	}
	return Again
}

// Deliver records messages first to last, unless their order is Again.
func (a *Account) Deliver(first, last uint64) {
	switch a.Order(first, last) {
	case Next:
	case Ahead:
		a.missUpTo(first - 1)
	case Late:
		a.fill(first, last)
	case Again:
		return
	}
	a.last = max(a.last, last)
}

// Gap records a report that messages first to last are lost.
func (a *Account) Gap(first, last uint64) {
	a.reported += last - first + 1
	if last > a.last {
		a.missUpTo(last)
	}
}

// find returns the index of the first missing span that ends at n or later.
func (a *Account) find(n uint64) int {
	return sort.Search(len(a.missing), func(i int) bool { return a.missing[i].last >= n })
}

func (a *Account) missUpTo(n uint64) {
	if i := len(a.missing) - 1; i >= 0 && a.missing[i].last == a.last {
		a.missing[i].last = n
	} else {
		a.missing = append(a.missing, span{a.last + 1, n})
	}
	a.last = n
}

// fill takes messages out of the missing span in which they begin.
func (a *Account) fill(first, last uint64) {
	i := a.find(first)
	rest := make([]span, 0, 2)
	if s := a.missing[i]; s.first < first {
		rest = append(rest, span{s.first, first - 1})
	}
	if s := a.missing[i]; last < s.last {
		rest = append(rest, span{last + 1, s.last})
	}
	a.missing = slices.Replace(a.missing, i, i+1, rest...)
}
