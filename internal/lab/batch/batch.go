// Package batch runs the variants of a scenario, in the simulator or on agents,
// and keeps the results of those that ended, whatever befalls the others.
package batch

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

// Config says which runs to make of a scenario, and where their files go.
type Config struct {
	Sweeps     []string // such as "members=16,32"; several make a grid
	Seeds      int      // for each variant
	Out        string   // a new folder; empty for no files
	Deliveries bool     // list each in that folder
	// Plan turns a variant into a run, or refuses it.
	Plan func(*experiment.Scenario) (*experiment.Plan, error)
}

// Batch is the runs of one scenario. Run it once, by Simulate or RunOn.
type Batch struct {
	config   Config
	variants []experiment.Variant
	first    *experiment.Plan     // the others are made again, since each holds its network
	results  []*experiment.Result // by variant; nil for one that has not run
}

// New refuses what any run would, before the first starts.
func New(scenario *experiment.Scenario, config Config) (*Batch, error) {
	variants, err := scenario.Sweep(config.Sweeps, config.Seeds)
	if err != nil {
		return nil, err
	}
	b := &Batch{config: config, variants: variants, results: make([]*experiment.Result, len(variants))}
	for _, v := range variants {
		plan, err := config.Plan(v.Scenario)
		if err != nil && len(variants) > 1 {
			return nil, fmt.Errorf("%w (in the run %s)", err, v.Folder)
		} else if err != nil {
			return nil, err
		}
		b.first = cmp.Or(b.first, plan)
	}
	return b, nil
}

// Len is the number of runs.
func (b *Batch) Len() int { return len(b.variants) }

// StepsPerRun is the unit in which Simulate tells of its progress.
const StepsPerRun = 1000

// Simulate makes the runs on all cores, and stops at the first that fails. It
// calls advance, from several goroutines, with the steps done since the last call.
func (b *Batch) Simulate(ctx context.Context, advance func(steps int)) error {
	runs, running := errgroup.WithContext(ctx)
	runs.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < len(b.variants) && running.Err() == nil; i++ {
		runs.Go(func() error {
			return b.perform(i, func(plan *experiment.Plan, folder *experiment.Folder) (*experiment.Result, error) {
				told := 0
				return plan.SimulateInto(running, folder, func(done float64) {
					steps := int(done * StepsPerRun)
					advance(steps - told)
					told = steps
				})
			})
		})
	}
	return cmp.Or(runs.Wait(), ctx.Err())
}

// Runner makes one run on real peers. The folder is nil if no files are wanted.
type Runner func(*experiment.Plan, *experiment.Folder) (*experiment.Result, error)

// RunOn makes the runs in turn. It stops after one that loses an agent, since runs
// on fewer agents would not compare with those before.
func (b *Batch) RunOn(ctx context.Context, log *slog.Logger, run Runner) error {
	for i := 0; i < len(b.variants) && len(b.LostAgents()) == 0; i++ {
		if len(b.variants) > 1 {
			log.Info("next run", "number", i+1, "of", len(b.variants), "folder", b.variants[i].Folder)
		}
		err := b.perform(i, run)
		if err := cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
	}
	return nil
}

// perform runs one variant. Different ones may run at the same time.
func (b *Batch) perform(i int, run Runner) (err error) {
	v, plan := b.variants[i], b.first
	if i > 0 {
		if plan, err = b.config.Plan(v.Scenario); err != nil {
			return err
		}
	}
	var folder *experiment.Folder
	if b.config.Out != "" {
		if folder, err = experiment.CreateFolder(filepath.Join(b.config.Out, v.Folder), b.config.Deliveries); err != nil {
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

// Results lists those of the runs that have ended.
func (b *Batch) Results() []*experiment.Result {
	return slices.DeleteFunc(slices.Clone(b.results), func(r *experiment.Result) bool { return r == nil })
}

// Notes lists the notes of all results, each once.
func (b *Batch) Notes() (notes []string) {
	for _, result := range b.Results() {
		for _, note := range result.Notes {
			if !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
		}
	}
	return notes
}

// LostAgents names the agents that were lost during a run.
func (b *Batch) LostAgents() (names []string) {
	for _, result := range b.Results() {
		for _, agent := range result.Agents {
			if agent.LostAtS != nil {
				names = append(names, agent.Name)
			}
		}
	}
	return names
}
