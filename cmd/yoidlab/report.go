package main

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/report"
)

func reportCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "report DIR...",
		Short: "Compare runs, simulated and real alike, on one HTML page",
		Long: `Reads the runs in each folder and below it. Runs of one folder that differ only in
their seed are pooled, and their figures get confidence intervals.`,
		Example: `  yoidlab report real replay --report compare.html`,
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, folders []string) error {
			var sets []report.Set
			for _, folder := range folders {
				results, err := experiment.LoadResults(folder)
				if err != nil {
					return cli.Usage(err)
				}
				sets = append(sets, report.Set{Name: filepath.Clean(folder), Results: results})
			}
			if err := checkReportFlag(path); err != nil {
				return cli.Usage(err)
			}
			err := report.WritePage(path, func(w io.Writer) error { return report.Compare(w, sets) })
			if err == nil && path != "" {
				fmt.Fprintln(cmd.ErrOrStderr(), "the page is", path)
			}
			return cmp.Or(err, printTable(cmd.OutOrStdout(), report.Summary(sets)))
		},
	}
	cmd.Flags().StringVarP(&path, "report", "o", "report.html", "write the page to this `file`")
	return cmd
}
