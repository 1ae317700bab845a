package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/session"
)

func sendCommand() *cobra.Command {
	flags := sessionFlags{Config: session.Config{SendOnly: true}}
	cmd := &cobra.Command{
		Use:   "send URL MESSAGE",
		Short: "Send one message without joining",
		Long: `Send hands one message to the nearest member of a group, and exits with status 0
once every member has it. It fails if the group is empty.`,
		Example: `  yoidpeer send yoid://127.0.0.1/chat "the build is done"
  yoidpeer send yoid://127.0.0.1/chat -- "--a message that looks like a flag"`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if flags.Serve {
				return cli.Usage(errors.New("--serve would start a rendezvous that knows no member; run it with a member instead"))
			}
			config, err := flags.config(cmd, args[0])
			if err != nil {
				return err
			}
			s, err := session.Open(cmd.Context(), config)
			if err != nil {
				return err
			}
			defer s.Close()
			ctx, cancel := context.WithTimeout(cmd.Context(), flags.JoinTimeout)
			defer cancel()
			publisher, err := s.Peer.Publisher(ctx, args[0], config.Group)
			if err != nil {
				return err
			}
			if err := publisher.Send(cmd.Context(), []byte(args[1])); errors.Is(err, context.Canceled) {
				return cli.DataLost(errors.New("stopped before every member had the message"))
			} else if err != nil {
				return fmt.Errorf("the group may not have the message: %w", err)
			}
			return nil
		},
	}
	flags.addTo(cmd)
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) != 2 {
			return fmt.Errorf("expected two arguments, the group's URL and the message in quotes, but got %d", len(args))
		}
		return nil
	}
	return cmd
}
