package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/keyfile"
	"github.com/yoidnet/overlay/yoid"
)

func idCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "id FILE",
		Short: "Print the ID of an identity file, made if need be",
		Long: `Id prints the ID that a peer has with --identity FILE, which is what the members
of a broadcast group give as --source. It makes the file if there is none.`,
		Example: `  yoidpeer pipe yoid://host/radio --identity radio.pem --source $(yoidpeer id radio.pem)`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" {
				return errors.New("expected one argument, the name of an identity file")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := keyfile.Load(args[0])
			if err != nil {
				return cli.Usage(err)
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), yoid.ID(key[ed25519.SeedSize:]))
			return err
		},
	}
}
