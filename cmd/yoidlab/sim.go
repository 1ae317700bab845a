package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/lab/batch"
	"github.com/yoidnet/overlay/internal/lab/experiment"
)

func simCommand() *cobra.Command {
	f := &batchFlags{Config: batch.Config{Plan: (*experiment.Scenario).Plan}}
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
			runs, err := f.prepare(cmd, args)
			if err != nil {
				return err
			}
			bar := newProgress(cmd.ErrOrStderr(), batch.StepsPerRun*runs.Len(), "simulating")
			err = runs.Simulate(cmd.Context(), func(steps int) { _ = bar.Add(steps) })
			_ = bar.Clear()
			return cmp.Or(err, f.finish(cmd, runs))
		},
	}
	f.addFlags(cmd, "")
	return cmd
}
