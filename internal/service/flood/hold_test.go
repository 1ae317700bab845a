package flood

import (
	"testing"
	"time"
)

func readingHold() *hold {
	h := &hold{limit: 1000, timeout: 10 * time.Second}
	h.attend(0)
	return h
}

func TestAnApplicationThatWaitsToSendIsLentUpToItsLimit(t *testing.T) {
	h := readingHold()
	h.arrive(0, 1500)
	if h.cleared != 0 {
		t.Errorf("%d bytes count as read", h.cleared)
	}
	h.setWaiting(0, true)
	if h.cleared != 1000 {
		t.Errorf("%d bytes were lent, want the limit", h.cleared)
	}
}

func TestADebtSlowsSendersAndDoesNotStopThem(t *testing.T) {
	h := &hold{timeout: time.Second}
	h.arrive(0, 1000) // before the first read
	h.attend(0)
	h.arrive(0, 1000)
	h.consume(200)
	if h.cleared != 1100 {
		t.Errorf("%d bytes are cleared, want the 1,000 from before and half of what was read", h.cleared)
	}
}

func TestAStallCountsFromWhenSomethingWaits(t *testing.T) {
	h := readingHold()
	h.arrive(time.Hour, 1)
	if h.stalled(time.Hour+h.timeout-1) || !h.stalled(time.Hour+h.timeout) {
		t.Errorf("the stall is due at %v", h.freeAt+h.timeout)
	}
}

func TestAJamIsFoundBeforeTheStallAndLastsUntilABatchGetsOut(t *testing.T) {
	h := readingHold()
	h.arrive(0, 1500)
	h.setWaiting(0, true)
	at := h.deadline()
	h.tick(at)
	if !h.refusesWait() || h.stalled(at) || at < h.timeout/2 {
		t.Fatalf("at %v: refuses %t, stalled %t", at, h.refusesWait(), h.stalled(at))
	}
	h.setWaiting(at, false)
	h.setWaiting(at, true)
	if !h.refusesWait() {
		t.Error("the next Send waits again, with as much unread")
	}
	h.sent(at)
	if h.refusesWait() {
		t.Error("Send is refused although a batch got out")
	}
}

func TestAShortStallTimeoutMakesNoPauseAJam(t *testing.T) {
	h := readingHold()
	h.sendersWait = 100 * time.Millisecond
	h.arrive(0, 1500)
	h.setWaiting(0, true)
	h.tick(minJam - 1)
	if !h.idle || h.refusesWait() {
		t.Errorf("idle %t, refuses %t; want the sender told, and the Send still waiting", h.idle, h.refusesWait())
	}
}
