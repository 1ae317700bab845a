package yoid_test

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

// lean makes a few hundred kilobytes fill the senders' window.
var lean = yoid.GroupConfig{RetainBytes: 1 << 20}

// answer has a member send from its receive loop, one message for each that it
// reads until it has sent limit. It counts the refusals, and reads on after them.
func (w *world) answer(m *member, limit uint64, size int, backlogs *atomic.Int32) {
	w.readers.Go(func() {
		for w.readOne(m) {
			if m.count() >= limit {
				continue
			}
			if err := m.send(w.ctx, 1, size); errors.Is(err, yoid.ErrBacklog) {
				backlogs.Add(1)
			}
		}
	})
}

func (w *world) wantNoStalls(members ...*member) {
	w.Helper()
	for _, m := range members {
		if s := m.Stats(); s.Stalls > 0 || s.Gaps > 0 {
			w.Errorf("%v has had %d stalls and %d gaps", m.addr, s.Stalls, s.Gaps)
		}
	}
}

func (w *world) wantSent(limit time.Duration, count uint64, members ...*member) {
	w.Helper()
	w.within(limit, func() error {
		for _, m := range members {
			if m.count() < count {
				return errors.New("a member is still sending")
			}
		}
		return nil
	})
}

func TestAnEchoFromTheReceiveLoopKeepsUp(t *testing.T) {
	run(t, 2*time.Millisecond, func(w *world) {
		const count, size = 150, 9000
		members := w.grow(2, lean)
		asker, echo, backlogs := members[0], members[1], new(atomic.Int32)
		w.listen(asker)
		w.answer(echo, count, 2*size, backlogs)
		w.readers.Go(func() { _ = asker.send(w.ctx, count, size) })
		w.wantSent(2*time.Second, count, members...)
		w.wantAll(time.Second, members)
		w.wantNoStalls(members...)
	})
}

func TestMembersAnswerEachOtherFromTheirReceiveLoops(t *testing.T) {
	run(t, 2*time.Millisecond, func(w *world) {
		const count, size = 30, 14_000 // what two members send fits in retention
		members, backlogs := w.grow(3, lean), new(atomic.Int32)
		for _, m := range members {
			w.answer(m, count, size, backlogs)
		}
		opener := w.join(lean)
		w.must(opener.send(w.ctx, count, 8))
		w.wantSent(2*time.Second, count, members...)
		w.wantAll(time.Second, members)
		if w.wantNoStalls(members...); backlogs.Load() > 0 {
			w.Errorf("%d calls of Send were refused", backlogs.Load())
		}
	})
}

func TestAMemberThatOnlySendsDoesNotWaitForItself(t *testing.T) {
	run(t, 2*time.Millisecond, func(w *world) {
		members := w.grow(2, lean)
		worker, boss := members[0], members[1]
		w.listen(boss)
		w.must(boss.send(w.ctx, 1, 8))
		w.readOne(worker)
		w.must(errors.Join(boss.send(w.ctx, 1, 8), boss.Flush(w.ctx))) // stays unread meanwhile
		began := time.Now()
		w.must(worker.send(w.ctx, 35, 21_000))
		if took := time.Since(began); took > time.Second {
			w.Errorf("sending took %v", took)
		}
		w.listen(worker)
		w.wantAll(time.Second, members)
		w.wantNoStalls(members...)
	})
}
