package refinement

import (
	"testing"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/flood"
)

// send runs a meter for some beats, with so many bytes in each.
func send(w *world, m *meter, beats, bytes int, full bool) {
	for range beats {
		if bytes > 0 {
			m.count(w.Now, bytes-service.PacketOverhead, full)
		}
		w.Now += beat
		m.beat(w.Step)
	}
}

func TestTheRateFollowsHabits(t *testing.T) {
	w, m := newWorld(0), new(meter)
	if send(w, m, 1, 1e6, false); m.rate != 0 {
		t.Errorf("one burst makes a rate of %d", m.rate)
	}
	m = new(meter)
	if send(w, m, 2, 1000, false); m.rate > 100 {
		t.Errorf("a newcomer's first words make a rate of %d", m.rate)
	}
	send(w, m, 300, 1000, false)
	told := m.rate
	if send(w, m, 5, 1200, false); told < 750 || m.rate != told {
		t.Errorf("the rate went from %d to %d", told, m.rate)
	}
	if send(w, m, 600, 0, false); m.rate > 1 {
		t.Errorf("the rate of a silent member is %d", m.rate)
	}
}

func TestOnlyASurgeIntoPushBackSaturates(t *testing.T) {
	w, m := newWorld(0), new(meter)
	send(w, m, 10, 1000, false)
	if send(w, m, 1, 1000, true); m.saturated {
		t.Error("a steady stream saturates")
	}
	if send(w, m, 1, 1e6, true); m.saturated {
		t.Error("a stream that catches up after push-back saturates")
	}
	m = new(meter)
	if send(w, m, 20, 1e6, true); !m.saturated || m.rate != 0 || did[*flood.Flush](w) {
		t.Errorf("a saturating sender has %+v", m)
	}
	for range 2 { // push-back makes the first flush worthless
		if send(w, m, 20, 0, false); !m.saturated || len(take[*flood.Flush](w)) != 1 {
			t.Errorf("want saturation to wait for one flush, have %+v", m)
		}
		send(w, m, 1, 1e6, true)
	}
}
