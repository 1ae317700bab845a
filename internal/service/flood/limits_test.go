package flood

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// fed is a log with one link, which takes batches.
type fed struct {
	*log
	step *service.Step
	link *service.Link
}

func fedLog() fed {
	s, _ := newStep()
	l := fed{
		newLog(Config{Self: wire.Origin{Node: 1}, RetainBytes: 32 << 20, RetainFor: time.Minute, StallTimeout: time.Minute}),
		s, &service.Link{ID: 1, Role: service.Down},
	}
	l.begin(l.step.Now)
	l.open(l.step, l.link, tree)
	return l
}

func (l fed) take(f wire.Frame) bool { return l.receive(l.step, l.link, f) }

func chunk(sender wire.Node, index uint64, offset, size, total int) *wire.Batch {
	b := &wire.Batch{Mark: wire.Mark{Origin: wire.Origin{Node: sender}, Index: index}, Offset: offset, Total: total, Payload: make([]byte, size)}
	if offset+size == total {
		b.Seq = 1
	}
	return b
}

func TestSendersAreLimited(t *testing.T) {
	l := fedLog()
	for n := range wire.Node(MaxSenders + 100) {
		l.take(&wire.Batch{Mark: wire.Mark{Origin: wire.Origin{Node: 2 + n}, Index: 1}})
	}
	if senders := len(l.store.senders.list); senders > MaxSenders || senders < MaxSenders/2 {
		t.Errorf("%d senders are remembered", senders)
	}
	if l.receive(l.step, &service.Link{ID: 2}, &wire.Marks{Marks: make([]wire.Mark, MaxSenders+1), More: true}) {
		t.Error("a neighbour may list any number of senders")
	}
}

func TestDeclaredLengthsTakeNoMemory(t *testing.T) {
	l := fedLog()
	const senders = 2 * maxAssembly / wire.MaxMessage
	for n := range wire.Node(senders) {
		l.take(chunk(100+n, 1, 0, 10, wire.MaxMessage))
	}
	l.take(chunk(2, 1, 0, 10, 20))
	l.take(chunk(2, 2, 10, 10, 20))
	if d, ok := l.read(l.step); !ok || len(d.Whole) != 20 {
		t.Errorf("beside unfinished messages, another came as %+v, %v", d, ok)
	}
	if held := l.reader.assembly.bytes; held > senders*10*reserveFactor {
		t.Errorf("%d bytes are held for %d received", held, senders*10)
	}
}

func TestAFullAssemblyGivesUpTheLongestSilent(t *testing.T) {
	l := fedLog()
	l.reader.assembly.limit = 250
	for n := range wire.Node(3) {
		l.step.Now += time.Second
		l.take(chunk(2+n, 1, 0, 50, 100))
		l.read(l.step)
	}
	for n := range wire.Node(3) {
		l.take(chunk(2+n, 2, 50, 50, 100))
		if d, ok := l.read(l.step); !ok || d.From.Node != 2+n || d.Lost != (n == 0) {
			t.Errorf("the message of sender %d came as %+v, %v", n, d, ok)
		}
	}
	if a := &l.reader.assembly; a.bytes != 0 || len(a.underWay) != 0 {
		t.Errorf("%d bytes of %d messages are left", a.bytes, len(a.underWay))
	}
}

func TestOnlyADeadSendersMessageExpires(t *testing.T) {
	for silence, lost := range map[time.Duration]bool{renewal + 2*sweepInterval: false, maxSilence + 2*sweepInterval: true} {
		l := fedLog()
		l.take(chunk(2, 1, 0, 50, 100))
		l.read(l.step)
		for ; l.step.Now < silence; l.step.Now += time.Second {
			l.tick(l.step)
		}
		l.take(chunk(2, 2, 50, 50, 100))
		if d, ok := l.read(l.step); !ok || d.Lost != lost {
			t.Errorf("after %v of silence the message came as %+v, %v", silence, d, ok)
		}
	}
}

func TestAnAbandonedMessageIsFreedAtOnce(t *testing.T) {
	l := fedLog()
	l.take(chunk(2, 1, 0, wire.MaxPayload, wire.MaxMessage))
	end := Abandonment()
	end.Mark = wire.Mark{Origin: wire.Origin{Node: 2}, Index: 2}
	l.take(&end)
	if d, ok := l.read(l.step); ok || l.reader.assembly.bytes > 2 {
		t.Errorf("got %+v, and %d bytes are held", d, l.reader.assembly.bytes)
	}
}

func TestAReleasedNewcomerThatWantsHistoryShowsNoLoss(t *testing.T) {
	for retain, lost := range map[uint64]uint64{0: 0, 1 << 20: 1} { // a later member that lacks it is no newcomer
		l := fedLog()
		l.publish(l.step, &wire.Batch{Count: 1, Payload: []byte{0}})
		l.step.Now += time.Hour / 4
		l.tick(l.step)
		if l.take(&wire.Marks{RetainBytes: retain}); l.outage.lost != lost {
			t.Errorf("with a retention of %d in the marks, %d messages count as lost", retain, l.outage.lost)
		}
	}
}
