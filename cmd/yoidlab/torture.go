package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime/debug"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/torture"
)

const (
	traceTail     = 60 // lines of the first failure's trace
	listedFailing = 50
)

type tortureOptions struct {
	seeds, first  uint64
	trace, frames bool
}

func tortureCommand() *cobra.Command {
	var o tortureOptions
	cmd := &cobra.Command{
		Use:   "torture",
		Short: "Simulate random faults and check the guarantees",
		Long: "Each seed picks a group of 2 to 200 members, its traffic and a mix of faults, runs the\n" +
			"real protocol through them in simulated time, heals everything and checks each guarantee.\n" +
			"A seed always gives the same run. The exit status is 1 if a guarantee was broken.",
		Example: "  yoidlab torture --seeds 1000\n  yoidlab torture --seeds 1 --seed 17 --trace",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	cmd.Flags().Uint64Var(&o.seeds, "seeds", 200, "how many seeds to run")
	cmd.Flags().Uint64Var(&o.first, "seed", 1, "the first seed")
	cmd.Flags().BoolVar(&o.trace, "trace", false, "print every fault and event of each seed")
	cmd.Flags().BoolVar(&o.frames, "frames", false, "like --trace, with every frame too")
	return cmd
}

func (o tortureOptions) run(cmd *cobra.Command) error {
	if o.seeds == 0 || o.seeds > math.MaxInt32 {
		return cli.Usage(fmt.Errorf("--seeds must be from 1 to %d", math.MaxInt32))
	}
	// Runs are short and keep little, so collecting less often saves a third of the time.
	debug.SetGCPercent(800)

	var sum torture.Summary
	ctx, out := cmd.Context(), bufio.NewWriter(cmd.OutOrStdout())
	if o.trace = o.trace || o.frames; o.trace {
		for n := uint64(0); n < o.seeds && ctx.Err() == nil && out.Flush() == nil; n++ {
			sum.Add(torture.Replay(out, o.first+n, o.frames))
		}
	} else {
		advance, finish := showProgress(cmd.ErrOrStderr(), int(o.seeds))
		torture.RunAll(ctx, o.first, o.seeds, func(r torture.Result) {
			sum.Add(r)
			advance(sum.Seeds, len(sum.Failed))
		})
		finish()
	}

	ran, total, failed := sum.Seeds, sum.Counts, sum.Failed
	if len(failed) > 0 && !o.trace {
		fmt.Fprintln(out, torture.TraceTail(failed[0].Seed, traceTail))
	}
	for _, r := range failed[:min(len(failed), listedFailing)] {
		fmt.Fprintf(out, "seed %d: %v\n", r.Seed, r.Violation)
	}
	fmt.Fprintf(out, "%d seeds, %d violations: %d members, %d faults, %d deliveries, %d flushes, %d datagrams\n",
		ran, len(failed), total.Members, total.Faults, total.Deliveries, total.Flushes, total.Datagrams)
	fmt.Fprintf(out, "rare paths: %d repairs, %d loops broken, %d merges, %d successions, %d fetches, %d gaps\n",
		total.Repairs, total.Loops, total.Merges, total.Successions, total.Fetches, total.Gaps)
	fmt.Fprintf(out, "applications: %d answers from a receive loop, %d refused, %d sends cancelled, %d flushes failed\n",
		total.Answers, total.Jams, total.Cancels, total.FailedFlushes)
	fmt.Fprintf(out, "refinement: %d moves, %d root hand-overs, %d children shed\n", total.Moves, total.Handovers, total.Sheds)
	if err := out.Flush(); len(failed) == 0 {
		return errors.Join(err, ctx.Err())
	}
	return fmt.Errorf("%d of %d seeds broke a guarantee; see all of one with: yoidlab torture --seeds 1 --seed %d --trace",
		len(failed), ran, failed[0].Seed)
}

// showProgress draws a bar on a terminal, and elsewhere a line now and then.
func showProgress(w io.Writer, seeds int) (advance func(ran, failed int), finish func()) {
	if cli.IsTerminal(w) {
		bar := progressbar.NewOptions(seeds, progressbar.OptionSetWriter(w), progressbar.OptionShowCount(),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())
		return func(ran, failed int) {
			bar.Describe(fmt.Sprintf("%d violations", failed))
			_ = bar.Set(ran)
		}, func() { _ = bar.Clear() }
	}
	last := time.Now()
	return func(ran, failed int) {
		if time.Since(last) >= 10*time.Second {
			last = time.Now()
			fmt.Fprintf(w, "%d of %d seeds, %d violations\n", ran, seeds, failed)
		}
	}, func() {}
}
