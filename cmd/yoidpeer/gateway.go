package main

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/gateway"
	"github.com/yoidnet/overlay/island"
)

type gatewayFlags struct {
	sessionFlags
	island      island.Config
	open        bool
	reportEvery time.Duration
}

func gatewayCommand() *cobra.Command {
	var f gatewayFlags
	cmd := &cobra.Command{
		Use:   "gateway URL --interface IF --bridge SPEC...",
		Short: "Bridge a LAN's multicast into a group",
		Long: `Gateway carries a LAN's multicast to the group's other gateways, and theirs to
this LAN. Run one at each site, or several: they elect one to forward. A SPEC is

  239.1.2.3:5000  [ff15::1]:5000  a group and port
  10.0.0.5@232.1.1.1:5000         from one source only
  239.0.0.0/8  239.0.0.0/8:5000   the groups of a range that have listeners
  broadcast:27015                 UDP broadcast
  mdns  ssdp                      those protocols, unicast replies included

and may end in options:

  +send  +receive                 one way only: from this LAN, or to it
  +as=GROUP:PORT                  what the other gateways call this group and port
  +ttl=N  +min-ttl=N              the TTL to re-send with, and the least to carry
  +reliable  +keep-source         as the flags, for this bridge alone

Ranges and --keep-source need CAP_NET_RAW.`,
		Example: `  yoidpeer gateway yoid://host/office --secret-file secret --interface eth0 --bridge mdns --bridge ssdp
  yoidpeer gateway yoid://host/tv --secret-file secret --interface eth0 --bridge 239.1.0.0/16+receive
  yoidpeer gateway --config gateway.yaml`,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0], args[1:]) },
	}
	f.addTo(cmd)
	checkURL := cmd.Args
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 1 && len(f.island.Bridges) > 0 { // --bridge mdns ssdp
			args = args[:1]
		}
		return checkURL(cmd, args)
	}
	flags := cmd.Flags()
	flags.StringVar(&f.island.Interface, "interface", "", "the LAN's network interface")
	flags.StringArrayVar(&f.island.Bridges, "bridge", nil, "what to carry; repeat it for each `spec`")
	flags.BoolVar(&f.island.Reliable, "reliable", false, "repair what this gateway sends, and keep it in order")
	flags.BoolVar(&f.island.KeepSource, "keep-source", false, "re-send from the original sender's address and port")
	flags.BoolVar(&f.open, "open", false, "bridge the LAN even though the group has no secret")
	flags.DurationVar(&f.reportEvery, "stats-interval", 10*time.Second, "how often to log the counters that have changed; 0s for only at the end")
	return cmd
}

func (f *gatewayFlags) run(cmd *cobra.Command, url string, moreBridges []string) error {
	config := f.island
	config.Bridges = strings.FieldsFunc(strings.Join(slices.Concat(config.Bridges, moreBridges), ","), func(r rune) bool { return r == ',' || r == ' ' })
	if err := f.check(cmd, config); err != nil {
		return cli.Usage(err)
	}
	membership, err := f.config(cmd, url)
	if err != nil {
		return err
	}
	return gateway.Run(cmd.Context(), membership, config, f.reportEvery)
}

func (f *gatewayFlags) check(cmd *cobra.Command, config island.Config) error {
	if f.reportEvery < 0 {
		return errors.New("--stats-interval cannot be negative; give one such as 10s")
	}
	if err := config.Check(); err != nil {
		return err
	}
	group, err := f.groupConfig(cmd)
	if err == nil && group.Secret == "" && !f.open {
		return errors.New("without a secret, anyone could join the group, hear this LAN and send to it; give --secret-file or --secret, or --open to accept that")
	}
	return err
}
