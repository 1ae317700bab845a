package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/demo"
	"github.com/yoidnet/overlay/internal/app/monitor"
)

func demoCommand() *cobra.Command {
	var size int
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a whole group in this process, kill a member, and count the damage",
		Long: `Demo starts a rendezvous and 16 members on loopback, each with its own UDP socket
and real QUIC links. Three of them stream numbered messages. Half-way, a member
in the middle of the tree dies without a word. The demo fails unless every
survivor still gets every message, once and in order.

With --http it then keeps running, and kills a member every ten seconds.`,
		Example: `  yoidpeer demo
  yoidpeer demo --http 8080`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if size < demo.MinMembers || size > demo.MaxMembers {
				return cli.Usage(fmt.Errorf("--members must be from %d to %d; yoidlab sim simulates larger groups", demo.MinMembers, demo.MaxMembers))
			}
			return demo.Run(cmd.Context(), cmd.OutOrStdout(), monitor.From(cmd.Context()), size)
		},
	}
	cmd.Flags().IntVar(&size, "members", 16, "the size of the group")
	return cmd
}
