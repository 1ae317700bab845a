package yoid

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// countedDuties stands in for the other parts of a group that has no engine.
type countedDuties struct{ released int }

func (*countedDuties) tick()      {}
func (*countedDuties) endStep()   {}
func (d *countedDuties) release() { d.released++ }

func TestAFailedSocketEndsWaitsAndStepsWithItsCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		socket, fail := context.WithCancelCause(t.Context())
		var parts countedDuties
		s, waited := newStepper(socket, &parts), make(chan error)
		go func() {
			s.lock()
			defer s.unlock()
			waited <- s.await(context.Background(), func() bool { return false })
		}()
		synctest.Wait()
		fail(io.ErrClosedPipe)
		if err := <-waited; !errors.Is(err, ErrClosed) || !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("the wait ended with %v", err)
		}
		s.shut()
		if began := s.lock(); began || parts.released != 1 {
			t.Errorf("a step began: %v; released %d times", began, parts.released)
		}
	})
}

func TestOnlyANewcomerIsRefused(t *testing.T) {
	var newcomer, denied, member progress
	newcomer.dialFailed(io.ErrNoProgress)
	denied.refuse(ErrDenied)
	member.note(event.Event{Kind: event.Joined})
	for _, p := range []*progress{&newcomer, &denied, &member} {
		p.note(event.Event{Kind: event.OutOfReach, Cause: event.Handshake})
	}
	if !errors.Is(newcomer.refusal, ErrNeedsRelay) || !errors.Is(newcomer.refusal, io.ErrNoProgress) {
		t.Errorf("the newcomer is told %v", newcomer.refusal)
	}
	if !errors.Is(denied.refusal, ErrDenied) || member.refusal != nil {
		t.Errorf("the denied one is told %v, and the member %v", denied.refusal, member.refusal)
	}
}

func TestTheLineKeepsItsOrderWhenOneGivesUp(t *testing.T) {
	var l line
	first, second, third := l.enter(), l.enter(), l.enter()
	l.leave(second)
	if !l.isFirst(first) || l.isFirst(third) {
		t.Fatal("the third has jumped the line")
	}
	l.leave(first)
	if fourth := l.enter(); !l.isFirst(third) || l.isFirst(fourth) {
		t.Fatal("the third has lost its turn")
	}
}

func TestMessagesOutliveTheBatchThatTheyWereStagedIn(t *testing.T) {
	for _, size := range []int{0, 1, 100, slabSize - 1, slabSize + 1, maxWhole / 2} {
		message := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }
		var staged stagedBatch
		for i := 0; staged.empty() || staged.fits(message(i)); i++ {
			staged.add(message(i))
		}
		batch := staged.take()
		if len(batch.Payload) > wire.MaxPayload || !staged.empty() {
			t.Fatalf("size %d: a batch of %d bytes; none left: %v", size, len(batch.Payload), staged.empty())
		}

		var open openBatch
		open.load(ID{1}, 7, batch.Payload)
		clear(batch.Payload)
		var got []Message
		for open.holdsMore() {
			got = append(got, open.next())
		}
		if len(got) != batch.Count {
			t.Fatalf("size %d: %d of %d messages", size, len(got), batch.Count)
		}
		for i, m := range got {
			if m.From != (ID{1}) || m.Seq != uint64(7+i) || !bytes.Equal(m.Data, message(i)) {
				t.Fatalf("size %d: message %d is wrong", size, i)
			}
		}
	}
}
