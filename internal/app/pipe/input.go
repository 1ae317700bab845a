package pipe

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
)

// settling is how long a read may take and still count as not having blocked.
const settling = 200 * time.Millisecond

var errUnsent = cli.DataLost(errors.New("stopped with input that was ready and is not sent"))

// input is a pipe's standard input. It knows whether a stop leaves any unsent.
type input struct {
	from io.Reader
	// typed input is not read ahead: that would suspend a background job.
	typed bool

	held     atomic.Int64 // bytes read and not yet sent
	finished atomic.Bool  // nothing more is to be read
}

func (in *input) Read(p []byte) (int, error) {
	n, err := in.from.Read(p)
	in.held.Add(int64(n))
	if err != nil {
		in.finished.Store(true)
	}
	return n, err
}

// sent notes that n bytes have gone to the group.
func (in *input) sent(n int) { in.held.Add(-int64(n)) }

// dropRest notes that the user asked for no more than has been sent.
func (in *input) dropRest() {
	in.finished.Store(true)
	in.held.Store(0)
}

// lookAhead reads a byte if a stop has ended sending with none in hand. Like any
// read it can block for good, so it belongs in the sending task.
func (in *input) lookAhead(ctx context.Context) {
	if ctx.Err() != nil && !in.typed && !in.finished.Load() && in.held.Load() == 0 {
		_, _ = in.Read(make([]byte, 1)) // an input that fails has nothing ready
	}
}

// unsent is for a pipe that was told to stop. If its sending task is still
// blocked in a read after a moment, the input is idle.
func (in *input) unsent(sending *task) bool {
	ctx, cancel := context.WithTimeout(context.Background(), settling)
	defer cancel()
	_ = sending.wait(ctx) // it was stopped, whatever it says
	return in.held.Load() > 0
}
