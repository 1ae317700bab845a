package main

import (
	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
)

// relayNeighbors is higher than a member's default, since those behind NAT may
// have nobody else to link to.
const relayNeighbors = "64"

func relayCommand() *cobra.Command {
	var flags sessionFlags
	cmd := &cobra.Command{
		Use:   "relay URL",
		Short: "Forward for members that cannot link to each other",
		Long: `Relay is a member that only forwards. Run it on a host that all can reach, for
members whose NATs let no link through. It needs the group's secret, and could
read the messages. It uploads each one once per neighbour.

Open or forward its UDP port (--listen), and with --serve the rendezvous's too.`,
		Example: `  yoidpeer relay yoid://example.org/chat --listen :7401 --secret-file chat.secret
  yoidpeer relay yoid://example.org/chat --listen :7401 --serve`,
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := flags.join(cmd, args[0])
			if err != nil {
				return err
			}
			defer s.Leave(cmd.Context())
			return cli.AwaitFailure(cmd.Context(), s.Failure)
		},
	}
	flags.addTo(cmd)
	limit := cmd.Flags().Lookup("max-neighbors")
	limit.DefValue = relayNeighbors
	_ = limit.Value.Set(relayNeighbors) // a number
	return cmd
}
