package lanes

import (
	"math"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

const ms = time.Millisecond

// sorted is an Order whose datagrams are one letter each, counted from 'a' at first.
type sorted struct {
	Order
	first uint32
}

func (s *sorted) put(now clock.Time, letter byte, back uint8) {
	s.Put(now, Datagram{Number: s.first + uint32(letter-'a'), Back: back, Data: []byte{letter}}, 40*ms)
}

func (s *sorted) want(t *testing.T, now clock.Time, letters string, deadline clock.Time) {
	t.Helper()
	var got []byte
	for b := s.Take(now); b != nil; b = s.Take(now) {
		got = append(got, b...)
	}
	if string(got) != letters || s.Deadline() != deadline {
		t.Fatalf("at %v got %q and deadline %v, want %q and %v", now, got, s.Deadline(), letters, deadline)
	}
}

func TestOrderWaitsForALaneThatLags(t *testing.T) {
	s := sorted{first: math.MaxUint32 - 1}
	s.put(0, 'a', 0)
	s.put(0, 'c', 2)
	s.want(t, 0, "a", 65*ms)
	s.put(30*ms, 'b', 0)
	s.want(t, 30*ms, "bc", clock.Never)
}

func TestOrderGivesUpAndDropsWhatComesLater(t *testing.T) {
	var s sorted
	s.put(0, 'a', 0)
	s.put(0, 'd', 0)
	s.want(t, 64*ms, "a", 65*ms)
	s.want(t, 65*ms, "d", clock.Never)
	s.put(66*ms, 'b', 0)
	s.put(66*ms, 'd', 0)
	s.want(t, time.Second, "", clock.Never)
}

func TestOrderHardlyWaitsForWhatItsLaneHasSkipped(t *testing.T) {
	var s sorted
	s.put(0, 'a', 0)
	s.put(0, 'c', 2)
	s.put(2*ms, 'd', 2)
	s.want(t, 2*ms, "a", 2*ms+overtaking)
	s.want(t, 2*ms+overtaking, "cd", clock.Never)
}

func TestOrderIsBounded(t *testing.T) {
	var o Order
	put := func(number uint32) { o.Put(0, Datagram{Number: number, Data: []byte{}}, time.Hour) }
	count := func(now clock.Time) (n int) {
		for ; o.Take(now) != nil; n++ {
		}
		return n
	}
	put(0)
	for n := range uint32(orderSlots / 2) {
		put(n + 2)
	}
	if n := count(0); n != 1+orderSlots/2 {
		t.Errorf("%d came out of an order that was half full", n)
	}
	for n := range uint32(3 * orderSlots) {
		put(n + 1000)
	}
	if n := count(0); n != orderSlots {
		t.Errorf("%d were held for a reader that paused", n)
	}
	put(1 << 30)
	if n := count(longestWait); n != 1 {
		t.Errorf("%d came out after an outage", n)
	}
}
