package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/batch"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/report"
)

// batchFlags are what sim and run share: a scenario, its sweep, and where results go.
type batchFlags struct {
	batch.Config
	report string
	asJSON bool
}

func (f *batchFlags) addFlags(cmd *cobra.Command, outDefault string) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(&sweepFlag{&f.Sweeps}, "sweep", "run once for each value of a `setting`, such as members=16,32,64; repeat the flag for a grid")
	flags.IntVar(&f.Seeds, "seeds", 1, "run each variant with this `number` of seeds")
	flags.StringVar(&f.Out, "out", "", "write the results to this new `folder`"+outDefault)
	flags.BoolVar(&f.Deliveries, "deliveries", f.Deliveries, "list every delivery in that folder")
	flags.BoolVar(&f.asJSON, "json", false, "print each run's whole result as one JSON object")
	flags.StringVar(&f.report, "report", "", "also write a self-contained HTML page to this `file`")
	experiment.AddFlags(flags)
}

// prepare refuses what any run would, before the first starts.
func (f *batchFlags) prepare(cmd *cobra.Command, args []string) (runs *batch.Batch, err error) {
	defer func() { err = cli.Usage(err) }()
	scenario := experiment.NewScenario()
	if len(args) > 0 {
		if scenario, err = experiment.LoadScenario(args[0]); err != nil {
			return nil, err
		}
	}
	if err := scenario.ApplyFlags(cmd.Flags()); err != nil {
		return nil, err
	}
	if runs, err = batch.New(scenario, f.Config); err != nil {
		return nil, err
	}
	if f.Out != "" {
		if err := experiment.CheckFolder(f.Out); err != nil {
			return nil, fmt.Errorf("--out: %w", err)
		}
		if filepath.Dir(f.report) == filepath.Clean(f.Out) {
			return runs, nil // the page's folder is yet to be made
		}
	}
	return runs, checkReportFlag(f.report)
}

// finish hands over whatever has run. A closed output must not cost the files,
// nor a full disk the figures.
func (f *batchFlags) finish(cmd *cobra.Command, runs *batch.Batch) error {
	results := runs.Results()
	if len(results) == 0 {
		return nil
	}
	printNotes(cmd.ErrOrStderr(), runs.Notes())
	errFiles := report.WritePage(f.report, func(w io.Writer) error { return report.Compare(w, []report.Set{{Results: results}}) })
	if f.Out != "" {
		errFiles = errors.Join(errFiles, experiment.WriteMetrics(f.Out, results))
		fmt.Fprintln(cmd.ErrOrStderr(), "results are in", f.Out)
	}
	return cmp.Or(errFiles, printResults(cmd.OutOrStdout(), results, f.asJSON))
}
