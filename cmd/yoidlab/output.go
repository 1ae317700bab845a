package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/report"
)

// checkReportFlag is for the value of --report.
func checkReportFlag(path string) error {
	if err := report.CheckPath(path); err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	return nil
}

func printTable(w io.Writer, table report.Table) error {
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range table {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cli.Printable(cell)
		}
		fmt.Fprintln(columns, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
	}
	return columns.Flush()
}

func printNotes(w io.Writer, notes []string) {
	for _, note := range notes {
		fmt.Fprintln(w, "note:", cli.Printable(note))
	}
}

// printResults prints a single run's summary, or a table of several.
func printResults(w io.Writer, results []*experiment.Result, asJSON bool) error {
	if asJSON {
		for _, result := range results {
			if err := json.NewEncoder(w).Encode(result); err != nil {
				return err
			}
		}
		return nil
	}
	if len(results) > 1 {
		return printTable(w, report.Summary([]report.Set{{Results: results}}))
	}
	var table report.Table
	for _, figure := range results[0].Summary() {
		table = append(table, []string{figure.Name, figure.Value, figure.Detail})
	}
	return printTable(w, table)
}
