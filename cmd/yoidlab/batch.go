package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/report"
)

// batch is what sim and run share: a scenario, its sweep, and where results go.
type batch struct {
	sweeps             []string
	seeds              int
	out, report        string
	asJSON, deliveries bool

	plan     func(*experiment.Scenario) (*experiment.Plan, error)
	variants []experiment.Variant
	first    *experiment.Plan
	results  []*experiment.Result // by variant; nil for one that has not run
}

func (b *batch) addFlags(cmd *cobra.Command, outDefault string) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(&sweepFlag{&b.sweeps}, "sweep", "run once for each value of a `setting`, such as members=16,32,64; repeat the flag for a grid")
	flags.IntVar(&b.seeds, "seeds", 1, "run each variant with this `number` of seeds")
	flags.StringVar(&b.out, "out", "", "write the results to this new `folder`"+outDefault)
	flags.BoolVar(&b.deliveries, "deliveries", b.deliveries, "list every delivery in that folder")
	flags.BoolVar(&b.asJSON, "json", false, "print each run's whole result as one JSON object")
	flags.StringVar(&b.report, "report", "", "also write a self-contained HTML page to this `file`")
	experiment.AddFlags(flags)
}

// prepare refuses what any run would, before the first starts.
func (b *batch) prepare(cmd *cobra.Command, args []string) (err error) {
	defer func() { err = cli.Usage(err) }()
	scenario := experiment.NewScenario()
	if len(args) > 0 {
		if scenario, err = experiment.LoadScenario(args[0]); err != nil {
			return err
		}
	}
	if err := scenario.ApplyFlags(cmd.Flags()); err != nil {
		return err
	}
	if b.variants, err = scenario.Sweep(b.sweeps, b.seeds); err != nil {
		return err
	}
	// Only the first plan is kept, since each holds its network.
	for _, v := range b.variants {
		plan, err := b.plan(v.Scenario)
		if err != nil && len(b.variants) > 1 {
			return fmt.Errorf("%w (in the run %s)", err, v.Folder)
		} else if err != nil {
			return err
		}
		b.first = cmp.Or(b.first, plan)
	}
	b.results = make([]*experiment.Result, len(b.variants))
	if b.out != "" {
		if err := experiment.CheckFolder(b.out); err != nil {
			return fmt.Errorf("--out: %w", err)
		}
		if filepath.Dir(b.report) == filepath.Clean(b.out) {
			return nil // the page's folder is yet to be made
		}
	}
	return checkPagePath("--report", b.report)
}

// perform runs one variant. Different ones may run at the same time.
func (b *batch) perform(i int, run func(*experiment.Plan, *experiment.Folder) (*experiment.Result, error)) (err error) {
	v, plan := b.variants[i], b.first
	if i > 0 {
		if plan, err = b.plan(v.Scenario); err != nil {
			return err
		}
	}
	var folder *experiment.Folder
	if b.out != "" {
		if folder, err = experiment.CreateFolder(filepath.Join(b.out, v.Folder), b.deliveries); err != nil {
			return err
		}
	}
	result, err := run(plan, folder)
	if err != nil {
		folder.Discard()
		return err
	}
	result.Swept, b.results[i] = v.Swept, result
	return folder.Finish(result)
}

// finish hands over whatever has run. A closed output must not cost the files,
// nor a full disk the figures.
func (b *batch) finish(cmd *cobra.Command) error {
	results := slices.DeleteFunc(slices.Clone(b.results), func(r *experiment.Result) bool { return r == nil })
	if len(results) == 0 {
		return nil
	}
	var notes []string
	for _, result := range results {
		for _, note := range result.Notes {
			if !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
		}
	}
	printNotes(cmd.ErrOrStderr(), notes)
	errFiles := writePage(b.report, func(w io.Writer) error { return report.Compare(w, []report.Set{{Results: results}}) })
	if b.out != "" {
		errFiles = errors.Join(errFiles, experiment.WriteMetrics(b.out, results))
		fmt.Fprintln(cmd.ErrOrStderr(), "results are in", b.out)
	}
	return cmp.Or(errFiles, printResults(cmd.OutOrStdout(), results, b.asJSON))
}
