package datagram

import "testing"

func TestRingGivesBackOnlyWhenEmpty(t *testing.T) {
	var r Ring[int]
	const burst = 10 * keptSlots
	for i := range burst {
		r.Push(i)
	}
	for i := range burst {
		if r.Trim() || *r.First() != i {
			t.Fatalf("Trim disturbed a ring that holds %d items", burst-i)
		}
		r.Pop()
	}
	if r.Small() || !r.Trim() || len(r.slots) > 0 {
		t.Errorf("an empty ring keeps %d slots after Trim", len(r.slots))
	}
}
