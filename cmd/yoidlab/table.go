package main

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/papers"
)

func tableCommand() *cobra.Command {
	var options papers.Options
	var jobs int
	var planned bool
	cmd := &cobra.Command{
		Use:   "table [MATRIX]",
		Short: "Compare the policies on the papers' experiments, as Markdown",
		Long: `Simulates each case under each policy and prints the means as Markdown. The rows
all-send, one-sender and all-hosts run on MATRIX, a file of round-trip times.

With --planned it compares a planned tree with the default one: on MATRIX, or
without that on 3,800 generated hosts that come and go.`,
		Example: `  yoidlab table rtts.tsv
  yoidlab table --rows waxman,adsl --policies default --seeds 2`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if jobs < 1 {
				return cli.Usage(errors.New("--jobs must be at least 1"))
			}
			if len(args) > 0 {
				options.Matrix = args[0]
			}
			if planned {
				return comparePlanned(cmd, options, jobs)
			}
			table, err := papers.NewTable(options)
			if err != nil {
				return cli.Usage(err)
			}
			bar := newProgress(cmd.ErrOrStderr(), table.Runs(), "simulating")
			err = table.Run(cmd.Context(), jobs, func() { _ = bar.Add(1) })
			_ = bar.Clear()
			if err != nil {
				return err
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), table.Markdown())
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&options.Rows, "rows", papers.RowNames(), "the cases to run")
	flags.StringSliceVar(&options.Policies, "policies", []string{"default", "hmtp", "yoid"}, "the policies to compare")
	flags.IntVar(&options.Seeds, "seeds", 8, "runs for each cell")
	flags.StringVar(&options.Unit, "unit", "", "`unit` of the matrix's values: s, ms or us (default ms, if they look so)")
	flags.StringVar(&options.Jitter, "jitter", "10%", "lengthen each packet's delay by a random `share` of up to this")
	flags.BoolVar(&planned, "planned", false, "compare a planned tree with the default one instead")
	flags.IntVar(&jobs, "jobs", runtime.GOMAXPROCS(0), "runs at a time")
	for _, name := range []string{"rows", "policies", "jitter"} {
		cmd.MarkFlagsMutuallyExclusive("planned", name)
	}
	return cmd
}

func comparePlanned(cmd *cobra.Command, options papers.Options, jobs int) error {
	broadcast, err := papers.NewBroadcast(options)
	if err != nil {
		return cli.Usage(err)
	}
	bar := newProgress(cmd.ErrOrStderr(), broadcast.Runs(), "simulating")
	page, err := broadcast.Markdown(cmd.Context(), jobs, func() { _ = bar.Add(1) })
	_ = bar.Clear()
	if err == nil {
		_, err = fmt.Fprint(cmd.OutOrStdout(), page)
	}
	return err
}
