package main

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/session"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/yoid"
)

const mostNeighbors = 1024

// sessionFlags are the flags of every command that takes a group's URL.
type sessionFlags struct {
	session.Config
	secretFile string
	source     string
	listen     cli.ListenAddress
	logging    cli.Logging
}

// addTo declares the flags, and the URL as cmd's one argument.
func (f *sessionFlags) addTo(cmd *cobra.Command) {
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("expected one argument, the group's URL such as yoid://host/name, but got %d", len(args))
		}
		return nil
	}
	flags := cmd.Flags()
	flags.StringVar(&f.Group.Secret, "secret", "", "the group's secret; without one the group is open to anyone")
	flags.StringVar(&f.secretFile, "secret-file", "", "read the secret from this `file`, out of sight of ps")
	flags.BoolVar(&f.Group.Signed, "signed", false, "sign messages and check those of others; all members must")
	flags.StringVar(&f.source, "source", "", "let only the peer with this `ID` send; all members must name it")
	flags.BoolVar(&f.Group.Plan, "plan", false, "at the --source: plan the whole tree from the members' measurements")
	flags.IntVar(&f.Group.Audience, "audience", 1, "listeners that this member stands for; the tree favours many")
	flags.IntVar(&f.Group.Class, "class", 0, "this member's rank, from -3 to 3: its feed avoids members of a lower one")
	flags.Var(&f.listen, "listen", "this member's UDP address (default: any interface, any port)")
	flags.StringSliceVar(&f.Advertise, "advertise", nil, "an `address` that forwards to this member: host:port, host or :port")
	flags.IntVar(&f.DSCP, "dscp", 0, "mark this member's packets with a DiffServ code point, such as 46 (Linux)")
	flags.StringVar(&f.Identity, "identity", "", "keep this member's key in this `file`, made if need be (default: a new key)")
	flags.StringVar(&f.Group.Token, "token", "", "the token that the rendezvous asks for; with --serve, the one to ask for")
	flags.StringVar(&f.Name, "name", "", "this member's label in the tree (default: the host's name)")
	flags.IntVar(&f.Group.MaxNeighbors, "max-neighbors", 8, "most tree links, the parent's included")
	(*cli.MaxLanes)(&f.MaxLanes).AddFlag(flags)
	flags.BoolVar(&f.Serve, "serve", false, "host the URL's rendezvous in this process")
	flags.DurationVar(&f.JoinTimeout, "join-timeout", 10*time.Second, "how long to wait for the rendezvous and the group")
	f.logging.AddFlags(flags)
}

// config checks the flags, for the group at url.
func (f *sessionFlags) config(cmd *cobra.Command, url string) (config session.Config, err error) {
	config = f.Config
	config.URL, config.Listen = url, string(f.listen)
	config.Logger = func(level slog.Level) *slog.Logger { return f.logging.Logger(cmd.ErrOrStderr(), level) }
	if config.Address, err = locator.Parse(url); err == nil {
		config.Group, err = f.groupConfig(cmd)
	}
	return config, cli.Usage(err)
}

// join enters the group at url. The caller must leave it.
func (f *sessionFlags) join(cmd *cobra.Command, url string) (*session.Session, error) {
	config, err := f.config(cmd, url)
	if err != nil {
		return nil, err
	}
	return session.Join(cmd.Context(), config)
}

func (f *sessionFlags) groupConfig(cmd *cobra.Command) (yoid.GroupConfig, error) {
	config := f.Group
	switch {
	case config.MaxNeighbors < 2 || config.MaxNeighbors > mostNeighbors:
		return config, fmt.Errorf("--max-neighbors must be from 2 (a parent and a child) to %d", mostNeighbors)
	case len(f.Name) > wire.MaxName:
		return config, fmt.Errorf("--name is too long; shorten it by %d bytes", len(f.Name)-wire.MaxName)
	case f.DSCP < 0 || f.DSCP > 63:
		return config, errors.New("--dscp must be from 0 to 63, such as 46 for expedited forwarding")
	case f.JoinTimeout <= 0:
		return config, errors.New("--join-timeout must be above zero, such as 10s")
	}
	if _, err := locator.ParseAdvertised(f.Advertise); err != nil {
		return config, fmt.Errorf("--advertise: %w", err)
	}
	if config.Plan && f.source == "" {
		return config, errors.New("--plan needs --source: only a broadcast group can be planned")
	}
	if config.Audience < 1 || config.Audience > 1e6 {
		return config, fmt.Errorf("--audience is %d: use 1 to 1000000", config.Audience)
	}
	if config.Class < -wire.MaxClass || config.Class > wire.MaxClass {
		return config, fmt.Errorf("--class is %d: use %d to %d", config.Class, -wire.MaxClass, wire.MaxClass)
	}
	if f.source != "" {
		var err error
		if config.Source, err = yoid.ParseID(f.source); err == nil && config.Source == (yoid.ID{}) {
			err = errors.New("no peer has the ID zero") // the library would let anyone send
		}
		if err != nil {
			return config, fmt.Errorf("--source: %w; 'yoidpeer id FILE' prints that of an identity file", err)
		}
	}
	chosen, err := cli.OneOf(cmd.Flags(), "secret", "secret-file")
	if chosen == "secret-file" {
		config.Secret, err = cli.ReadSecret(f.secretFile)
	}
	return config, err
}
