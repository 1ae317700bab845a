package engine

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
)

// verdictTimes runs the checks of a link that stays silent from time 1 on, and
// returns when each verdict first came.
func verdictTimes(quiet, timeout time.Duration) map[verdict]time.Duration {
	h, first := newHealth(1), map[verdict]time.Duration{}
	for now := 1 + quiet; first[giveUp] == 0; now = h.checkAt.Deadline() {
		if v := h.check(now, 1, service.Stats{}, quiet, timeout); first[v] == 0 {
			first[v] = now - 1
		}
	}
	return first
}

func TestASilentLinkIsAskedThenSuspectedThenGivenUp(t *testing.T) {
	at := verdictTimes(busyQuiet, suspectAfter)
	if at[ask] != busyQuiet || at[suspect] != busyQuiet+suspectAfter || at[giveUp] < deadAfter || at[giveUp] > deadAfter*3/2 {
		t.Errorf("verdicts came at %v", at)
	}
}

func TestALongPathGetsLongerToLive(t *testing.T) {
	const rtt = time.Second
	if at := verdictTimes(busyQuiet, answerTime(service.Stats{RTT: rtt})); at[suspect] < rtt*3/2 || at[giveUp] < deadAfter+deadRoundTrips*rtt {
		t.Errorf("verdicts came at %v", at)
	}
}

func TestDataThatIsLeavingAsksInPlaceOfAPing(t *testing.T) {
	h := newHealth(1)
	h.sentData = true
	if v := h.check(1+busyQuiet, 1, service.Stats{Received: 7}, busyQuiet, suspectAfter); v != wait || !h.asking() {
		t.Errorf("verdict %d, asking %t", v, h.asking())
	}
	if h.acknowledged(service.Stats{Received: 7}) || !h.acknowledged(service.Stats{Received: 8}) {
		t.Error("the answer is not the next packet")
	}
}

func TestSendingIntoADeadLinkDoesNotPutTheQuestionOff(t *testing.T) {
	r, now := newHealth(0).rhythm, time.Duration(0)
	for range 100 {
		now += 10 * time.Millisecond
		r.note(now)
	}
	usual := r.usualPause(now)
	now += time.Second
	r.note(now)
	if got := r.usualPause(now); got > usual {
		t.Errorf("without a sign of life the usual pause has grown from %v to %v", usual, got)
	}
	r.confirm()
	if got := r.usualPause(now); got <= usual {
		t.Errorf("after a sign of life the usual pause is still %v", got)
	}
}
