package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/batch"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/testbed"
	"github.com/yoidnet/overlay/rendezvous"
)

const (
	defaultLocalAgents = 4
	// progressPeriod is how often progress is logged where no bar can show it.
	progressPeriod = 5 * time.Second
)

type runFlags struct {
	batchFlags
	control        controlFlags
	agents         int
	serve, emulate bool
}

func runCommand() *cobra.Command {
	f := new(runFlags)
	f.Deliveries = true
	f.Plan = func(s *experiment.Scenario) (*experiment.Plan, error) { return s.PlanReal(f.emulate) }
	cmd := &cobra.Command{
		Use:   "run [SCENARIO]",
		Short: "Run a scenario on real peers, on this machine or on many",
		Long: `Runs the scenario in real time, on agents that it starts as local processes or, with
--control, on agents that you start anywhere. The results are kept if an agent dies, and on Ctrl-C.`,
		Example: `  yoidlab run examples/scenarios/churn.yaml --emulate --out local
  YOID_SECRET=… yoidlab run churn.yaml --control yoid://lab.example.org/lab --serve --agents 6`,
		Args: cobra.MaximumNArgs(1),
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.agents, "agents", 0, "`number` of agents to wait for, or to start (default 4 local ones)")
	flags.BoolVar(&f.serve, "serve", false, "host the control URL's rendezvous in this process")
	flags.BoolVar(&f.emulate, "emulate", false, "add the delays and rates of the scenario's network to the real ones")
	f.control.addTo(cmd)
	f.addFlags(cmd, " (default: results/ and the time)")
	return cmd
}

func (f *runFlags) check(cmd *cobra.Command, args []string) error {
	remote := f.control.url != ""
	switch {
	case len(args) == 0 && !cmd.Flags().Changed("duration"):
		return errors.New("name a scenario file, such as examples/scenarios/churn.yaml, or give at least --members and --duration")
	case remote && f.agents == 0:
		return errors.New("--control needs --agents, the number of agents to wait for")
	case f.serve && !remote:
		return errors.New("--serve needs --control, the URL that the agents are given")
	case cmd.Flags().Changed("agents") && f.agents < 1, f.agents > testbed.MaxAgents:
		return fmt.Errorf("--agents: give a number from 1 to %d", testbed.MaxAgents)
	}
	return nil
}

func (f *runFlags) run(cmd *cobra.Command, args []string) error {
	if err := f.check(cmd, args); err != nil {
		return cli.Usage(err)
	}
	f.Out = cmp.Or(f.Out, filepath.Join("results", time.Now().Format("2006-01-02-150405")))
	runs, err := f.prepare(cmd, args)
	if err != nil {
		return err
	}
	err = f.runAll(cmd, runs)
	errFinish := f.finish(cmd, runs)
	if lost := runs.LostAgents(); err == nil && lost != nil {
		err = cli.DataLost(fmt.Errorf("lost agent %s; the results hold all that the others saw", strings.Join(lost, ", ")))
	}
	return cmp.Or(err, errFinish)
}

func (f *runFlags) runAll(cmd *cobra.Command, runs *batch.Batch) (err error) {
	ctx, gathering := cmd.Context(), cmd.Context()
	cfg := testbed.Config{Wait: f.control.wait, Logger: f.control.logging.Logger(cmd.ErrOrStderr(), slog.LevelInfo)}
	if f.control.url == "" {
		f.agents = cmp.Or(f.agents, defaultLocalAgents)
		lab, err := testbed.StartLocal(ctx, &cfg, f.agents, childArgs, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		defer lab.Close()
		gathering = lab.Whole()
	} else if cfg, err = f.control.config(cmd); err != nil {
		return err
	}
	if f.serve {
		address, err := cli.ServeAddress(cfg.Control.Servers)
		if err != nil {
			return err
		}
		server, err := rendezvous.Listen(rendezvous.Config{Listen: address, Token: cfg.Control.Token})
		if err != nil {
			return fmt.Errorf("--serve: %w", err)
		}
		defer server.Close()
	}
	coordinator, err := testbed.Gather(gathering, cfg, f.agents)
	if err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	defer coordinator.Close()
	return runs.RunOn(ctx, cfg.Logger, func(plan *experiment.Plan, folder *experiment.Folder) (*experiment.Result, error) {
		show, done := followRun(cmd, cfg.Logger, plan.Workload().Duration)
		defer done()
		return coordinator.Run(ctx, plan, folder, show)
	})
}

func followRun(cmd *cobra.Command, log *slog.Logger, duration time.Duration) (show func(testbed.Progress), done func()) {
	bar, logged := newProgress(cmd.ErrOrStderr(), int(duration.Milliseconds()), "running"), time.Duration(0)
	return func(p testbed.Progress) {
		if cli.IsTerminal(cmd.ErrOrStderr()) {
			bar.Describe(fmt.Sprintf("%d sent, %d read", p.Sent, p.Read))
			_ = bar.Set(int(p.Elapsed.Milliseconds()))
		} else if p.Elapsed >= logged+progressPeriod {
			logged = p.Elapsed.Truncate(progressPeriod)
			log.Info("progress", "elapsed", logged, "of", duration, "sent", p.Sent, "read", p.Read)
		}
	}, func() { _ = bar.Clear() }
}
