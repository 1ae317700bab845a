package ring

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestItemsKeepTheirPositions(t *testing.T) {
	const start = 1000
	r, random := StartingAt[uint64](start), rand.New(rand.NewPCG(1, 2))
	tail, head := uint64(start), uint64(start)
	for range 200 {
		for range random.IntN(300) {
			r.Push(head)
			head++
		}
		for range random.IntN(r.Len() + 1) {
			r.Pop()
			tail++
		}
		r.Trim()
		if r.Tail() != tail || r.Head() != head {
			t.Fatalf("the ring runs from %d to %d, want %d to %d", r.Tail(), r.Head(), tail, head)
		}
		for pos := tail; pos < head; pos++ {
			if *r.At(pos) != pos {
				t.Fatalf("position %d holds item %d", pos, *r.At(pos))
			}
		}
	}
}

func TestABurstThatHasPassedKeepsNoMemory(t *testing.T) {
	var r Ring[*int]
	for range 10 * keptSlots {
		r.Push(new(int))
	}
	for r.Len() > 0 {
		r.Pop()
	}
	if r.Small() || slices.ContainsFunc(r.slots, func(p *int) bool { return p != nil }) {
		t.Error("Pop has given back slots, or kept an item")
	}
	r.Trim()
	if len(r.slots) != keptSlots {
		t.Errorf("an empty ring has %d slots after Trim", len(r.slots))
	}
}
