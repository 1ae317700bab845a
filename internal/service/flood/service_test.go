package flood

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestNothingIsReadBeforeTheJoin(t *testing.T) {
	l := fedLog()
	f := &Service{log: l.log}
	l.take(chunk(2, 1, 0, 10, 10))
	if _, ok := f.Read(l.step); ok || f.Readable(l.step) {
		t.Error("a member that is joining can read")
	}
	l.step.Stage = service.Present
	if _, ok := f.Read(l.step); !ok {
		t.Error("the message is gone after the join")
	}
}

func TestALossFailsOneFlushThatSomebodyWaitsFor(t *testing.T) {
	l := fedLog()
	l.close(l.step, l.link, false)
	l.links.orphan = false
	l.publish(l.step, &wire.Batch{Count: 1, Payload: []byte{0}})
	l.outage.setCut(true, 0)
	l.trim(time.Hour)
	var fs flushes
	for i, want := range []FlushState{FlushPending, FlushLost, FlushDone} {
		f := fs.vouchFor(1, false)
		if fs.begin(f, l.store.Head()); i == 0 {
			f.Cancel()
		}
		if fs.advance(l.log, new(solitude)); f.State() != want {
			t.Errorf("Flush %d is in state %d, want %d", i, f.State(), want)
		}
	}
}
