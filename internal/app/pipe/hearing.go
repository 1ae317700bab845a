package pipe

import (
	"context"
	"io"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
)

// repairTime is how long a member may be without neighbours before that means
// that it is alone, and not on its way to a new parent.
const repairTime = 5 * time.Second

// hearing follows whether the last input that a pipe took had anybody to go to.
// It looks before the input is sent, since a listener may leave as soon as it has
// heard. It asks only this member, and so costs the group nothing.
type hearing struct {
	group Group

	unheard atomic.Bool // input came with no neighbour there, and none has come since
	told    atomic.Bool // that was reported
}

// reader looks for a neighbour each time that in yields something.
func (h *hearing) reader(in io.Reader) io.Reader { return heardReader{in, h} }

type heardReader struct {
	io.Reader
	hearing *hearing
}

func (r heardReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if n > 0 && !r.hearing.look() {
		r.hearing.unheard.Store(true)
	}
	return n, err
}

func (h *hearing) look() (connected bool) {
	if connected = h.group.Connected(); connected {
		h.unheard.Store(false)
		h.told.Store(false)
	}
	return connected
}

// watch reports input that stays unheard for repairTime, once for each spell alone.
func (h *hearing) watch(ctx context.Context, report func()) {
	for alone := time.Duration(0); cli.Sleep(ctx, audiencePoll) == nil; {
		if !h.unheard.Load() || h.look() {
			alone = 0
		} else if alone += audiencePoll; alone >= repairTime && !h.told.Swap(true) {
			report()
		}
	}
}

// flush also says whether the last input reached nobody, unless watch has said
// so. Flush takes a crashed listener for one that needs nothing more, but waits
// for it first, and that tells it from one that heard and left.
func (h *hearing) flush(ctx context.Context) (missed bool, err error) {
	flushing := startTask(ctx, true, h.group.Flush)
	defer flushing.cancel()
	for alone := time.Duration(0); ; {
		select {
		case <-flushing.done:
			return !h.look() && !h.told.Load() && (h.unheard.Load() || alone >= glance), flushing.err
		case <-time.After(audiencePoll):
			if alone += audiencePoll; h.look() {
				alone = 0
			}
		}
	}
}
