package cli

import (
	"cmp"
	"context"
	"time"
)

const checkEvery = 500 * time.Millisecond

// Supervise runs work, and stops it as a signal would once check fails. It then
// returns check's error, so that a daemon whose socket is dead exits with status 1
// and is started again.
func Supervise(ctx context.Context, check func() error, work func(context.Context) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	failure := make(chan error, 1)
	go func() {
		defer stop()
		failure <- AwaitFailure(ctx, check)
	}()
	err := work(ctx)
	stop()
	return cmp.Or(<-failure, err)
}

// AwaitFailure is Supervise for a command whose work goes on by itself. It
// returns nil when ctx ends.
func AwaitFailure(ctx context.Context, check func() error) error {
	for due := time.Tick(checkEvery); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-due:
			if err := check(); err != nil {
				return err
			}
		}
	}
}
