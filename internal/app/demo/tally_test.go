package demo

import (
	"encoding/binary"
	"testing"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

func TestDemoFailsOnEachWrongCount(t *testing.T) {
	for _, test := range []struct {
		numbers []uint32
		want    damage
		fails   bool
	}{
		{[]uint32{0, 1, 2}, damage{delivered: 3}, false},
		{[]uint32{0, 2}, damage{delivered: 2}, true},
		{[]uint32{0, 1, 2, 1}, damage{delivered: 3, duplicated: 1}, true},
		{[]uint32{0, 2, 1}, damage{delivered: 3, outOfOrder: 1}, true},
		{[]uint32{0, 1, 2, 3}, damage{delivered: 3, foreign: 1}, true},
	} {
		counter, sender, now := newTally(3), yoid.ID{1}, time.Now()
		counter.expect(sender)
		for _, number := range test.numbers {
			now = now.Add(time.Second)
			counter.record(yoid.Message{From: sender, Data: binary.BigEndian.AppendUint32(nil, number)}, now)
		}
		test.want.expected, test.want.longestPause = 3, time.Second
		if got := sum([]*tally{counter}); got != test.want || (got.check() != nil) != test.fails {
			t.Errorf("%v: got %#v, %v", test.numbers, got, got.check())
		}
	}
}
