package ledger

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// naive has a flag for each message.
type naive struct {
	delivered      [256]bool
	last, reported uint64
}

func (n *naive) order(first, last uint64) Order {
	switch {
	case slices.Contains(n.delivered[first:last+1], true):
		return Again
	case first <= n.last:
		return Late
	case first == n.last+1:
		return Next
	}
	return Ahead
}

func TestAccountAgreesWithAFlagForEachMessage(t *testing.T) {
	random, seen := rand.New(rand.NewPCG(1, 2)), map[Order]bool{}
	for range 200 {
		var a Account
		var want naive
		for range 30 {
			first := 1 + random.Uint64N(want.last+4)
			last := first + random.Uint64N(3)
			order := want.order(first, last)
			seen[order] = true
			if got := a.Order(first, last); got != order {
				t.Fatalf("%+v: messages %d to %d have order %d, want %d", a, first, last, got, order)
			}
			if random.IntN(4) == 0 {
				a.Gap(first, last)
				want.last, want.reported = max(want.last, last), want.reported+last-first+1
			} else {
				a.Deliver(first, last)
				for n := first; n <= last && order != Again; n++ {
					want.delivered[n], want.last = true, max(want.last, n)
				}
			}
			compare(t, &a, &want)
		}
	}
	if len(seen) != 4 {
		t.Errorf("only the orders %v came up", seen)
	}
}

func compare(t *testing.T, a *Account, want *naive) {
	t.Helper()
	var missing uint64
	for n := want.last; n > 0; n-- {
		if !want.delivered[n] {
			missing++
		}
		if a.Unbroken(n) != (missing == 0) {
			t.Fatalf("%+v: Unbroken(%d) is %t", *a, n, missing > 0)
		}
	}
	if a.Last() != want.last || a.Missing() != missing || a.Reported() != want.reported || a.Unbroken(want.last+1) {
		t.Fatalf("%+v: want last %d, %d missing and %d reported", *a, want.last, missing, want.reported)
	}
}
