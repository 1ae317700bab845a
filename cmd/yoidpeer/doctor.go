package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/doctor"
	"github.com/yoidnet/overlay/internal/app/keyfile"
	"github.com/yoidnet/overlay/internal/app/observer"
	"github.com/yoidnet/overlay/internal/app/session"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

type doctorFlags struct {
	sessionFlags
	exam   doctor.Config
	asJSON bool
}

func doctorCommand() *cobra.Command {
	var f doctorFlags
	cmd := &cobra.Command{
		Use:   "doctor URL",
		Short: "Say why a join or a bridge does not work",
		Long: `Doctor checks each step of a join: the rendezvous's name, UDP to it, the secret,
the NAT and the MTU on the way, and the members. If the group is running it also
joins for a moment. Each finding has a code, and says what to do next.

With --interface it listens there for multicast and gateways; if it hears no
multicast, on this host's other interfaces too. The exit status is 1 if any
finding is a problem.`,
		Example: `  yoidpeer doctor yoid://hub.example/chat --secret-file secret
  sudo yoidpeer doctor yoid://hub.example/tv --secret-file secret --interface eth0`,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.addTo(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.exam.Interface, "interface", "", "also check the LAN on this network interface")
	flags.DurationVar(&f.exam.ListenFor, "listen-for", 3*time.Second, "how long to listen on the interface")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON instead of a table")
	return cmd
}

func (f *doctorFlags) run(cmd *cobra.Command, url string) error {
	config, err := f.config(cmd, url)
	if err != nil {
		return err
	}
	if f.exam.ListenFor < time.Second {
		return cli.Usage(errors.New("--listen-for must be at least 1s, or a gateway could go unheard"))
	}
	if config.Serve { // the checks need it before the join
		key, err := keyfile.FromFlag(config.Identity, config.Logger(slog.LevelInfo))
		if err != nil {
			return cli.Usage(err)
		}
		server, err := session.Serve(config.Address, rendezvous.Config{Key: key, Token: config.Group.Token})
		if err != nil {
			return err
		}
		defer server.Close()
	}
	// The identity may be that of a member that is running.
	f.Serve, f.Identity, f.Name = false, "", observer.Label+f.Name

	var s *session.Session
	f.exam.URL, f.exam.Group, f.exam.Listen = config.Address, config.Group, config.Listen
	f.exam.Join = func() (_ *yoid.Group, err error) {
		if s, err = f.join(cmd, url); err != nil {
			return nil, err
		}
		return s.Group, nil
	}
	defer func() {
		if s != nil {
			s.LeaveAsObserver(cmd.Context())
		}
	}()
	return f.examine(cmd)
}

func (f *doctorFlags) examine(cmd *cobra.Command) error {
	var (
		findings  []doctor.Finding
		problems  []string
		outputErr error
	)
	doctor.Run(cmd.Context(), f.exam, func(finding doctor.Finding) {
		if findings = append(findings, finding); finding.Level == doctor.Problem {
			problems = append(problems, finding.Code)
		}
		if !f.asJSON {
			outputErr = cmp.Or(outputErr, finding.Print(cmd.OutOrStdout()))
		}
	})
	if err := cmd.Context().Err(); err != nil {
		return err
	}
	if f.asJSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		outputErr = encoder.Encode(map[string][]doctor.Finding{"findings": findings})
	}
	if len(problems) > 0 {
		return fmt.Errorf("doctor found: %s", strings.Join(problems, ", "))
	}
	return outputErr
}
