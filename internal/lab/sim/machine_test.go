package sim

import (
	"testing"
	"time"
)

func TestAMachineKnowsOfItsSleepOrDoubtsItsClock(t *testing.T) {
	for _, knows := range []bool{true, false} {
		var m machine
		m.read(0)
		m.suspend(time.Second, knows)
		m.backlog = []task{{kind: tickEngine}}
		if now, _ := m.read(time.Minute); now != time.Second {
			t.Errorf("a suspended machine reads %v", now)
		}
		if backlog := m.resume(time.Hour); len(backlog) != 1 || m.backlog != nil || m.paused {
			t.Errorf("resuming gave %d tasks, and left %+v", len(backlog), m)
		}
		if now, doubtful := m.read(time.Hour); doubtful == knows || knows && now != time.Hour {
			t.Errorf("knows: %t: reads %v, doubtful: %t", knows, now, doubtful)
		}
	}
}
