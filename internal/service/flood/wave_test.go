package flood

import (
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
)

func TestAnAckCountsForNoMoreThanWasAsked(t *testing.T) {
	var w wave
	w.sync(5, 0)
	w.receiveAck(1, &wire.Ack{Stored: 9, Read: 9})
	if w.acked.stored != 5 || w.acked.read != 5 {
		t.Errorf("acknowledged: %+v", w.acked)
	}
}

func TestANewcomersAckTakesNothingBack(t *testing.T) {
	var w wave
	w.excuse(7)
	w.receiveAck(1, &wire.Ack{})
	if w.acked.stored != 7 || w.acked.read != 7 {
		t.Errorf("acknowledged: %+v", w.acked)
	}
}

func TestASyncIsAnsweredInTwoStages(t *testing.T) {
	var w wave
	reader := readingHold()
	reader.arrive(1, 100)
	w.receiveSync(openSync{theirs: 40, head: 3, arrived: 100})
	if ack := w.answer(1, allHave(2), reader); ack != nil {
		t.Errorf("before those beyond have it: %+v", ack)
	}
	if ack := w.answer(1, allHave(3), reader); ack == nil || ack.Stored != 40 || ack.Read != 0 {
		t.Errorf("before the application has read it: %+v", ack)
	}
	reader.consume(100)
	if ack := w.answer(1, allHave(3), reader); ack == nil || ack.Read != 40 || len(w.open) > 0 {
		t.Errorf("at the end: %+v, with %d open", ack, len(w.open))
	}
}

func TestTooManySyncsAreMergedIntoTheLast(t *testing.T) {
	var w wave
	for pos := range uint64(10 * maxOpenSyncs) {
		w.receiveSync(openSync{theirs: pos + 1})
	}
	open := len(w.open)
	if ack := w.answer(1, allHave(0), new(hold)); open > maxOpenSyncs || ack.Read != 10*maxOpenSyncs {
		t.Errorf("%d were open, and the answer is %+v", open, ack)
	}
}
