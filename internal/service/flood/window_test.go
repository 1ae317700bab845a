package flood

import (
	"testing"
	"time"
)

const testRoom = 32 << 20

func sendHeavily(w *window, now time.Duration, from *sender, own bool) {
	e := entry{sender: from, payload: make([]byte, heavyBytes)}
	if !own {
		e.from = 1
	}
	w.observe(now, &e)
}

func allHave(pos uint64) reach { return reach{stored: pos, read: pos, awake: pos, room: testRoom} }

func TestHeavySendersShareTheRoomOnceAWaveIsBack(t *testing.T) {
	w, own := &window{room: testRoom}, new(sender)
	sendHeavily(w, 1, own, true)
	sendHeavily(w, 1, new(sender), false)
	if got := w.size(own); got != baseWindow {
		t.Errorf("the first window is %d, want %d", got, baseWindow)
	}
	w.startWave(1)
	w.refund(2, allHave(1))
	if got, want := w.size(own), int64(testRoom/sharedPart/2); got != want {
		t.Errorf("the window of one of two senders is %d, want %d", got, want)
	}
	sendHeavily(w, time.Minute, own, true)
	if got := w.size(own); got != baseWindow {
		t.Errorf("after a silence the window is %d, want %d", got, baseWindow)
	}
}

func TestSendersThatAreHeldBackStillCount(t *testing.T) {
	w, own := &window{room: testRoom}, new(sender)
	sendHeavily(w, 1, own, true)
	sendHeavily(w, 1, new(sender), false)
	w.startWave(1)
	for now := minRound; now < time.Minute; now += minRound {
		w.refund(now, allHave(0))
	}
	w.refund(time.Minute, allHave(1))
	if got, want := w.size(own), int64(testRoom/sharedPart/2); got != want {
		t.Errorf("after a slow wave the window is %d, want %d", got, want)
	}
}

func TestAWindowWaitsForAnIdleReaderOnlyAsLongAsItsPatience(t *testing.T) {
	w := &window{room: testRoom, patience: time.Second}
	w.spend(baseWindow)
	w.startWave(5)
	idle := reach{stored: 5, awake: 5, idle: true, idleSince: time.Second, room: testRoom}
	w.refund(1500*time.Millisecond, idle)
	if w.open(nil) || w.giveUpAt.Deadline() != 2*time.Second {
		t.Fatalf("open %t, gives up at %v", w.open(nil), w.giveUpAt.Deadline())
	}
	w.refund(2*time.Second, idle)
	if !w.open(nil) {
		t.Error("the window is still shut")
	}
}
