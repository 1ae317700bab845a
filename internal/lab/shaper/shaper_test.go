package shaper

import (
	"net/netip"
	"testing"
	"time"
)

func TestPacketsQueueAndThenDrop(t *testing.T) {
	const ms = time.Millisecond
	line := Line{Rate: 8_000_000, Queue: 2 * ms} // 1000 bytes take 1 ms
	for i, step := range []struct {
		now, through time.Duration
		ok           bool
	}{
		{0, 1 * ms, true},
		{0, 2 * ms, true},
		{0, 3 * ms, true},
		{0, 0, false},
		{1 * ms, 4 * ms, true},   // the dropped one took no time
		{10 * ms, 11 * ms, true}, // and an idle line saves none
	} {
		if through, ok := line.Pass(step.now, 1000); through != step.through || ok != step.ok {
			t.Errorf("packet %d: %v, %t, want %v, %t", i, through, ok, step.through, step.ok)
		}
	}
	line.Rate = 0
	if through, ok := line.Pass(10*ms, 1000); through != 10*ms || !ok {
		t.Errorf("an unlimited line gave %v, %t", through, ok)
	}
}

func TestIPSize(t *testing.T) {
	for addr, want := range map[string]int{"127.0.0.1": 128, "::1": 148} {
		if got := IPSize(netip.MustParseAddr(addr), make([]byte, 100)); got != want {
			t.Errorf("%s: %d, want %d", addr, got, want)
		}
	}
}
