package clock

import "testing"

func TestATimerIsDueFromItsTimeUntilItIsStopped(t *testing.T) {
	var a, b Timer
	if a.Running() || a.Due(Never) || Earliest(a, b) != Never {
		t.Error("the zero timer runs")
	}
	a.Set(10, 5)
	a.Hasten(10, 7)
	b.Hasten(10, 0)
	if a.Due(14) || !a.Due(15) || !a.Due(16) || b.Due(10) || Earliest(a, b) != 11 {
		t.Errorf("the timers are due at %v and %v", a.Deadline(), b.Deadline())
	}
	if a.Stop(); a.Due(20) {
		t.Error("a stopped timer is due")
	}
}
