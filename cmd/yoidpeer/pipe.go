package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/yoid"
)

// messenger is the part of a *yoid.Group that a pipe uses.
type messenger interface {
	Send(ctx context.Context, data []byte) error
	Receive(ctx context.Context) (yoid.Message, error)
	Flush(ctx context.Context) error
	Members(ctx context.Context) ([]yoid.Member, error)
	Presence(ctx context.Context) iter.Seq2[yoid.PresenceEvent, error]
	Connected() bool
	Stats() yoid.Stats
}

type pipeOptions struct {
	send, receive bool // both, unless one was asked for
	raw           bool
	wait, count   uint
	senderTimeout time.Duration
}

// pipe joins standard input and output to a group.
type pipe struct {
	pipeOptions
	group messenger
	self  yoid.ID
	log   *slog.Logger

	flushed atomic.Bool // sending is over, and every member has it all
}

func pipeCommand() *cobra.Command {
	var (
		flags   sessionFlags
		options pipeOptions
	)
	cmd := &cobra.Command{
		Use:   "pipe URL",
		Short: "Send standard input to a group, and print what the others send",
		Long: `Pipe sends each line of its input as a message, and prints each message from
another member as a line. At the end of its input it waits until every member
has what it sent, and exits. If it is stopped with input unsent or lines
unwritten, its status is 3.

With --raw it carries a byte stream instead. Start the receivers first: each
exits when the stream ends, with status 3 if it did not get all of it.`,
		Example: `  yoidpeer pipe yoid://127.0.0.1/chat --serve
  tail -f app.log | yoidpeer pipe yoid://hub.example/logs --send

  yoidpeer pipe yoid://hub.example/copy --receive --raw > disk.img
  yoidpeer pipe yoid://hub.example/copy --send --raw --wait 12 < disk.img`,
		RunE: func(cmd *cobra.Command, args []string) error {
			direction, err := cli.OneOf(cmd.Flags(), "send", "receive")
			if err != nil {
				return err
			}
			options.send, options.receive = direction != "receive", direction != "send"
			flags.sendOnly = !options.receive
			switch {
			case options.raw && options.count > 0:
				return cli.Usage(errors.New("--count counts lines, which --raw does not have; drop one of them"))
			case min(options.senderTimeout, flags.group.StallTimeout) < time.Millisecond:
				return cli.Usage(errors.New("--sender-timeout and --stall-timeout must be at least 1ms, such as 10s"))
			}
			s, err := flags.join(cmd, args[0])
			if err != nil {
				return err
			}
			leaving, cancel := withGrace(cmd.Context(), leaveGrace)
			defer cancel()
			defer s.leaveBy(leaving)
			p := &pipe{pipeOptions: options, group: s.group, self: s.peer.ID(), log: s.log}
			run := p.runLines
			if p.raw {
				run = p.runRaw
			}
			err = cli.Supervise(cmd.Context(), s.failure, func(ctx context.Context) error { return run(ctx, os.Stdin, os.Stdout) })
			if err != nil || cmd.Context().Err() == nil {
				return err
			}
			return p.confirm(leaving)
		},
	}
	flags.addTo(cmd)
	set := cmd.Flags()
	set.BoolVar(&options.send, "send", false, "only send")
	set.BoolVar(&options.receive, "receive", false, "only receive")
	set.BoolVar(&options.raw, "raw", false, "carry a byte stream, not lines")
	set.UintVar(&options.wait, "wait", 0, "wait for `N` other members before sending")
	set.UintVar(&options.count, "count", 0, "exit after receiving `N` messages; with --send, after sending them")
	set.DurationVar(&options.senderTimeout, "sender-timeout", 10*time.Second,
		"with --raw, give up when the sender has been out of the group this long")
	set.BoolVar(&flags.group.History, "history", false, "start with the messages that the group still retains")
	set.BoolVar(&flags.group.NeverPushBack, "never-push-back", false, "lose messages, with exit status 3, rather than slow the senders")
	set.DurationVar(&flags.group.StallTimeout, "stall-timeout", 10*time.Second,
		"how long a blocked output may hold the senders back before it is left behind")
	return cmd
}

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

// unlessStopped drops the error that only says that the user stopped the pipe.
func unlessStopped(err error) error {
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
