package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/lab/testbed"
)

// controlFlags say how run and agent find each other.
type controlFlags struct {
	url, secret, secretFile, token, ip string
	wait                               time.Duration
	logging                            cli.Logging
}

func (f *controlFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.url, "control", "", "`URL` of the control group, such as yoid://host/lab")
	flags.StringVar(&f.secret, "secret", "", "the control group's secret")
	flags.StringVar(&f.secretFile, "secret-file", "", "read the secret from this `file`, out of sight of ps")
	flags.StringVar(&f.token, "token", "", "what the rendezvous asks of those who use it, if anything")
	flags.StringVar(&f.ip, "ip", "", "local `address` to use (default: the one that leads to the rendezvous)")
	flags.DurationVar(&f.wait, "wait", 10*time.Minute, "how long run and its agents wait for each other")
	f.logging.AddFlags(flags)
}

func (f *controlFlags) config(cmd *cobra.Command) (cfg testbed.Config, err error) {
	defer func() { err = cli.Usage(err) }()
	cfg = testbed.Config{Secret: f.secret, Wait: f.wait, Logger: f.logging.Logger(cmd.ErrOrStderr(), slog.LevelInfo)}
	if cfg.Control, err = locator.Parse(f.url); err != nil {
		return cfg, fmt.Errorf("--control: %w", err)
	}
	cfg.Control.Token = f.token
	if cfg.IP, err = parseIP("--ip", f.ip); err != nil {
		return cfg, err
	}
	chosen, err := cli.OneOf(cmd.Flags(), "secret", "secret-file")
	if chosen == "secret-file" {
		cfg.Secret, err = cli.ReadSecret(f.secretFile)
	}
	switch {
	case err != nil:
		return cfg, err
	case cfg.Secret == "":
		return cfg, errors.New("the control group needs a secret, or anyone could give the agents orders: set YOID_SECRET, --secret-file or --secret")
	case f.wait <= 0:
		return cfg, errors.New("--wait must be above zero, such as 10m")
	}
	return cfg, nil
}

func parseIP(flag, text string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(text)
	if text != "" && (err != nil || ip.IsUnspecified() || ip.IsMulticast()) {
		return ip, fmt.Errorf("%s: %q is not one host's IP address, such as 192.0.2.1", flag, text)
	}
	return ip.Unmap(), nil
}
