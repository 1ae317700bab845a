package pipe

import (
	"context"
	"fmt"
)

// task is one direction of a pipe. It runs apart because reading standard
// input and writing standard output can block beyond any context.
type task struct {
	done   chan struct{} // nil for a direction that is not used
	err    error         // set before done is closed
	cancel context.CancelFunc
}

func startTask(ctx context.Context, wanted bool, run func(context.Context) error) *task {
	if !wanted {
		return &task{cancel: func() {}}
	}
	ctx, cancel := context.WithCancel(ctx)
	t := &task{done: make(chan struct{}), cancel: cancel}
	go func() {
		defer close(t.done)
		t.err = run(ctx)
	}()
	return t
}

var errStillRunning = fmt.Errorf("still running: %w", context.Canceled)

// wait returns the task's error, or errStillRunning if ctx ends first.
func (t *task) wait(ctx context.Context) error {
	if t.done == nil {
		return nil
	}
	select {
	case <-t.done:
		return t.err
	case <-ctx.Done():
	}
	select {
	case <-t.done:
		return t.err
	default:
		return errStillRunning
	}
}
