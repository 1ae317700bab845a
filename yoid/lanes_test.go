package yoid_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

func TestLossyLinkTakesAsManyLanesAsBothEndsAllow(t *testing.T) {
	const delay = 40 * time.Millisecond
	run(t, delay, func(w *world) {
		sender := w.join(yoid.GroupConfig{})
		receiver := w.enter(w.newMember(yoid.Config{MaxLanes: 3}), yoid.GroupConfig{})
		w.listen(receiver)
		w.SetConditions(yoidtest.Conditions{Delay: delay, Loss: 0.03})
		w.must(sender.send(w.ctx, 32, 60<<10))
		w.must(sender.Flush(w.ctx))
		w.wantAll(time.Second, []*member{sender, receiver})
		if lanes := sender.Stats().Neighbors[0].Lanes; lanes != 3 {
			w.Errorf("%d lanes, want 3", lanes)
		}
	})
}
