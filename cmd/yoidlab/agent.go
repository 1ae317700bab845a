package main

import (
	"errors"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/testbed"
)

// childFlag marks an agent that run has started.
const childFlag = "child"

// childArgs are those of such an agent.
func childArgs(name, control string) []string {
	return []string{"agent", "--" + childFlag, "--name", name, control}
}

func agentCommand() *cobra.Command {
	var control controlFlags
	var name, advertise string
	var child bool
	var maxLanes cli.MaxLanes
	cmd := &cobra.Command{
		Use:   "agent [URL]",
		Short: "Host real peers for yoidlab run",
		Long: `Joins the control group, waits for yoidlab run, and hosts a share of its members.
It carries out scenario steps only, never commands, and exits when the runs are over.`,
		Example: `  YOID_SECRET=… yoidlab agent --control yoid://lab.example.org/lab`,
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) > 0 {
				control.url = args[0]
			}
			if control.url == "" {
				return cli.Usage(errors.New("name the control group, such as --control yoid://host/lab"))
			}
			cfg := testbed.AgentConfig{Name: name, MaxLanes: int(maxLanes)}
			if cfg.Config, err = control.config(cmd); err != nil {
				return err
			}
			if cfg.Advertise, err = parseIP("--advertise", advertise); err != nil {
				return cli.Usage(err)
			}
			if name == "" {
				cfg.Name, _ = os.Hostname() // only a label: none will do
			}
			ctx := cmd.Context()
			if child {
				ctx = testbed.FollowParent(ctx)
				cfg.Logger = slog.New(slog.DiscardHandler)
			}
			return testbed.Serve(ctx, cfg)
		},
	}
	control.addTo(cmd)
	flags := cmd.Flags()
	flags.StringVar(&name, "name", "", "this agent's label in the results (default: the host's name)")
	flags.StringVar(&advertise, "advertise", "", "public IP `address` of a host behind a NAT that keeps ports, as in a cloud")
	maxLanes.AddFlag(flags)
	flags.BoolVar(&child, childFlag, false, "")
	flags.Lookup(childFlag).Hidden = true
	return cmd
}
