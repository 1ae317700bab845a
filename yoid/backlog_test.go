package yoid_test

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

func TestAnswersBeyondRetentionAreRefusedAndNothingIsLost(t *testing.T) {
	run(t, 2*time.Millisecond, func(w *world) {
		const size = 50_000
		members, backlogs := w.grow(2, lean), new(atomic.Int32)
		for i, m := range members {
			w.readers.Go(func() {
				w.readOne(m)
				time.Sleep(time.Duration(i) * 20 * time.Millisecond) // so that only one is refused, and the other sends on
				if err := m.send(w.ctx, 3*lean.RetainBytes/size, size); errors.Is(err, yoid.ErrBacklog) {
					backlogs.Add(1)
				}
				w.listen(m)
			})
		}
		w.must(w.join(lean).send(w.ctx, 1, 8))
		time.Sleep(9500 * time.Millisecond) // within StallTimeout
		if backlogs.Load() == 0 {
			w.Error("no call of Send was refused")
		}
		w.wantAll(time.Second, members)
		w.wantNoStalls(members...)
	})
}
