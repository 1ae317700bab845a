package main

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/pipe"
	"github.com/yoidnet/overlay/internal/app/session"
)

func pipeCommand() *cobra.Command {
	var (
		flags   sessionFlags
		options pipe.Options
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
			options.Send, options.Receive = direction != "receive", direction != "send"
			flags.SendOnly = !options.Receive
			switch {
			case options.Raw && options.Count > 0:
				return cli.Usage(errors.New("--count counts lines, which --raw does not have; drop one of them"))
			case min(options.SenderTimeout, flags.Group.StallTimeout) < time.Millisecond:
				return cli.Usage(errors.New("--sender-timeout and --stall-timeout must be at least 1ms, such as 10s"))
			}
			s, err := flags.join(cmd, args[0])
			if err != nil {
				return err
			}
			leaving, cancel := cli.WithGrace(cmd.Context(), session.LeaveGrace)
			defer cancel()
			defer s.LeaveBy(leaving)
			p := pipe.New(s.Group, s.Peer.ID(), s.Log, options)
			err = cli.Supervise(cmd.Context(), s.Failure, func(ctx context.Context) error { return p.Run(ctx, os.Stdin, os.Stdout) })
			if err != nil || cmd.Context().Err() == nil {
				return err
			}
			return p.Confirm(leaving)
		},
	}
	flags.addTo(cmd)
	set := cmd.Flags()
	set.BoolVar(&options.Send, "send", false, "only send")
	set.BoolVar(&options.Receive, "receive", false, "only receive")
	set.BoolVar(&options.Raw, "raw", false, "carry a byte stream, not lines")
	set.UintVar(&options.Wait, "wait", 0, "wait for `N` other members before sending")
	set.UintVar(&options.Count, "count", 0, "exit after receiving `N` messages; with --send, after sending them")
	set.DurationVar(&options.SenderTimeout, "sender-timeout", 10*time.Second,
		"with --raw, give up when the sender has been out of the group this long")
	set.BoolVar(&flags.Group.History, "history", false, "start with the messages that the group still retains")
	set.BoolVar(&flags.Group.NeverPushBack, "never-push-back", false, "lose messages, with exit status 3, rather than slow the senders")
	set.DurationVar(&flags.Group.StallTimeout, "stall-timeout", 10*time.Second,
		"how long a blocked output may hold the senders back before it is left behind")
	return cmd
}
