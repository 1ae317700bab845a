package engine

import (
	"github.com/yoidnet/overlay/internal/refine"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Job is a computation that is too long for a step. It holds its input and its
// result, and touches nothing else, so it may run beside the engine's steps.
type Job interface {
	// Run asks stopped often, and returns once that is true. A job that was
	// stopped has no result, and is not handed back.
	Run(stopped func() bool)
}

// Computed takes back a job that has run.
func (e *Engine) Computed(now clock.Time, j Job) {
	if !e.enter(now) {
		return
	}
	switch j := j.(type) {
	case *refine.Planning:
		e.refiner.Planned(j)
	case *datagram.Merging:
		e.router.Merged(j)
	}
	e.settle()
}
