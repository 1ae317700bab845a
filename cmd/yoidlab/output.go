package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/report"
)

// checkPagePath spares the user a long run whose page has nowhere to go.
func checkPagePath(flag, path string) error {
	if path == "" {
		return nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return fmt.Errorf("%s: %s is a folder; name a file in it", flag, path)
	}
	if _, err := os.Stat(filepath.Dir(path)); errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%s: there is no folder %s; create it first", flag, filepath.Dir(path))
	}
	return nil
}

// writePage does nothing without a path.
func writePage(path string, draw func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var page bytes.Buffer
	if err := draw(&page); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o666)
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
