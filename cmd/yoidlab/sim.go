package main

import (
	"cmp"
	"runtime"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

func simCommand() *cobra.Command {
	b := &batch{plan: (*experiment.Scenario).Plan}
	cmd := &cobra.Command{
		Use:   "sim [SCENARIO]",
		Short: "Simulate a group on a network, and measure its tree and its traffic",
		Long: `Runs the shipped protocol on a simulated network. Settings come from flags, from a
scenario file, or from both: flags overrule the file. The same settings give the same run.`,
		Example: `  yoidlab sim --network waxman --members 100 --report waxman.html
  yoidlab sim --network rtts.csv --members 96 --senders 1 --policy hmtp --json
  yoidlab sim examples/scenarios/dialup.yaml --fault "at 6m crash 10%"
  yoidlab sim --network internet --sweep members=16,32,64 --seeds 5 --out sizes`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := b.prepare(cmd, args); err != nil {
				return err
			}
			err := simulate(cmd, b)
			return cmp.Or(err, b.finish(cmd))
		},
	}
	b.addFlags(cmd, "")
	return cmd
}

func simulate(cmd *cobra.Command, b *batch) error {
	const stepsPerRun = 1000
	bar := newProgress(cmd.ErrOrStderr(), stepsPerRun*len(b.variants), "simulating")
	defer func() { _ = bar.Clear() }()
	runs, ctx := errgroup.WithContext(cmd.Context())
	runs.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < len(b.variants) && ctx.Err() == nil; i++ {
		runs.Go(func() error {
			return b.perform(i, func(plan *experiment.Plan, folder *experiment.Folder) (*experiment.Result, error) {
				shown := 0
				return plan.SimulateInto(ctx, folder, func(done float64) {
					_ = bar.Add(int(done*stepsPerRun) - shown)
					shown = int(done * stepsPerRun)
				})
			})
		})
	}
	return cmp.Or(runs.Wait(), cmd.Context().Err())
}
