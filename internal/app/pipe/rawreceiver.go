package pipe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/yoid"
)

// senderPoll is how often a receiver that hears nothing looks for its sender.
const senderPoll = 500 * time.Millisecond

var errSenderGone = errors.New("the sender is gone")

// rawReceiver writes the first byte stream that it hears. Whatever happens,
// its output is a prefix of that stream.
type rawReceiver struct {
	group         Group
	log           *slog.Logger
	senderTimeout time.Duration
	out           io.Writer
	showProgress  bool

	begun, ended atomic.Bool
	// turns goes up on entering and on leaving nextFrame, so it stays at one odd
	// number for as long as the receiver waits for the sender.
	turns atomic.Uint64

	sender  yoid.ID
	written int64
	bar     *progress
	warned  bool
}

func (r *rawReceiver) run(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer func() { r.bar.close() }()
	for {
		from, frame, err := r.nextFrame(ctx)
		if err != nil {
			return err
		}
		if !r.begun.Swap(true) {
			r.sender = from
			size := int64(-1)
			if frame.kind == rawStart {
				size = frame.number
			}
			r.bar = newProgress(r.showProgress, "receiving", size)
			go r.watchSender(ctx, cancel)
		}
		if err := r.apply(frame); err != nil || frame.kind == rawEnd {
			r.ended.Store(err == nil)
			return err
		}
	}
}

// nextFrame skips whatever else is said in the group.
func (r *rawReceiver) nextFrame(ctx context.Context) (yoid.ID, rawFrame, error) {
	r.turns.Add(1)
	defer r.turns.Add(1)
	for {
		message, err := r.group.Receive(ctx)
		gap, isGap := errors.AsType[*yoid.GapError](err)
		switch {
		case isGap && (!r.begun.Load() || gap.From == r.sender):
			return yoid.ID{}, rawFrame{}, r.incomplete("this member was cut off, or its output blocked, for too long")
		case isGap:
			// Of another sender, or of unknown extent: the offsets will tell.
			continue
		case err != nil && errors.Is(context.Cause(ctx), errSenderGone):
			return yoid.ID{}, rawFrame{}, r.incomplete("the sender vanished before the end")
		case err != nil:
			return yoid.ID{}, rawFrame{}, err
		}

		frame, err := parseRawFrame(message.Data)
		if !errors.Is(err, errNotRaw) && (!r.begun.Load() || message.From == r.sender) {
			return message.From, frame, err
		}
		if !r.warned {
			r.warned = true
			r.log.Warn("ignoring a member that sends lines or a second stream", "member", message.From.Short())
		}
	}
}

func (r *rawReceiver) apply(frame rawFrame) error {
	switch frame.kind {
	case rawAbort:
		return r.incomplete("the sender stopped before the end")
	case rawData, rawEnd:
		if frame.number != r.written && r.written == 0 {
			return r.incomplete("it began before this member came; start the sender with --wait")
		} else if frame.number != r.written {
			return r.incomplete(fmt.Sprintf("its next part begins at byte %d", frame.number))
		}
	}
	if frame.kind != rawData {
		return nil
	}
	n, err := r.out.Write(frame.data)
	r.written += int64(n)
	r.bar.add(n)
	return err
}

func (r *rawReceiver) incomplete(cause string) error {
	return cli.DataLost(fmt.Errorf("the stream is incomplete after %d bytes: %s", r.written, cause))
}

// watchSender calls giveUp once the sender has stayed out of the tree for
// senderTimeout. An idle sender is still in the tree, and one behind a repair is
// back in time. Looks are counted, not timed, so that a receiver that was itself
// suspended gets the whole time to find its way back.
func (r *rawReceiver) watchSender(ctx context.Context, giveUp context.CancelCauseFunc) {
	var (
		present *atomic.Bool // nil until the sender first falls silent: a flowing stream needs no presence
		absent  time.Duration
	)
	for last := uint64(0); cli.Sleep(ctx, senderPoll) == nil; {
		turn := r.turns.Load()
		if turn != last || turn%2 == 0 {
			last, absent = turn, 0
			continue
		}
		if present == nil {
			present = r.followSender(ctx)
		} else if present.Load() {
			absent = 0
		} else if absent += senderPoll; absent >= r.senderTimeout && r.turns.Load() == turn {
			giveUp(errSenderGone)
		}
	}
}

// followSender keeps its result true while the sender is in the group.
func (r *rawReceiver) followSender(ctx context.Context) *atomic.Bool {
	present := new(atomic.Bool)
	go func() {
		for event, err := range r.group.Presence(ctx) {
			if err == nil && event.ID == r.sender {
				present.Store(!event.Left)
			}
		}
	}()
	return present
}
