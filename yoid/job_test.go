package yoid_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

type endlessJob struct{ ended bool }

func (j *endlessJob) Run(stopped func() bool) {
	for !stopped() {
		time.Sleep(10 * time.Millisecond)
	}
	j.ended = true
}

func TestAJobHoldsUpNeitherMessagesNorClose(t *testing.T) {
	run(t, lan, func(w *world) {
		members, job := w.grow(2, yoid.GroupConfig{}), new(endlessJob)
		yoid.ComputeIn(members[0].Group, job)
		w.must(members[0].send(w.ctx, 1, 8))
		w.receive(members[1])
		if members[0].peer.Close(); !job.ended {
			w.Error("Close has left the job running")
		}
	})
}
