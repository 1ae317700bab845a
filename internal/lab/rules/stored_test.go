package rules

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/promised"
)

// stored holds a file of each format that users keep, as the first release wrote
// or read it. None is ever changed: a new version gets a folder of its own.
const stored = "testdata/stored/v1/"

func checkStoredFiles(t *testing.T, run runner) {
	const id = "035d39358d0f43a73c430505cc6bb372ea328c07d0efff9a8fe592b7b86fa25a\n"
	if got := run(t, "yoidpeer", "id", stored+"identity.pem"); got != id {
		t.Errorf("the stored key has the ID %s", got)
	}
	for _, format := range []string{"yaml", "toml", "json"} {
		out := run(t, "yoidlab", "sim", "--config", stored+"settings."+format)
		if !strings.Contains(out, `{"name":"members","value":"5"}`) || !strings.Contains(out, "at 5s crash root") {
			t.Errorf("settings.%s gives %s", format, out)
		}
	}
	run(t, "yoidlab", "report", stored+"results", "--report", filepath.Join(t.TempDir(), "report.html"))
	for _, kind := range []string{"simulated", "real"} {
		run(t, "yoidlab", "sim", stored+"results/"+kind+"/scenario.yaml")
	}

	// Scripts read the tables by their columns' names.
	again := filepath.Join(t.TempDir(), "again")
	run(t, "yoidlab", "sim", stored+"scenario.yaml", "--deliveries", "--out", again)
	tables, _ := filepath.Glob(filepath.Join(again, "*.csv"))
	var columns []string
	for _, table := range tables {
		header, _, _ := strings.Cut(string(read(t, table)), "\n")
		for column := range strings.SplitSeq(header, ",") {
			columns = append(columns, filepath.Base(table)+" "+column)
		}
	}
	promised.Check(t, "testdata/columns.txt", columns)
}

func TestStoredResultsOpenWhole(t *testing.T) {
	for _, kind := range []string{"simulated", "real"} {
		folder := stored + "results/" + kind
		results, err := experiment.LoadResults(folder)
		if err != nil {
			t.Fatal(err)
		}
		var was, now any
		text, _ := json.Marshal(results[0])
		if json.Unmarshal(read(t, folder+"/result.json"), &was) != nil || json.Unmarshal(text, &now) != nil || !promised.Contains(now, was) {
			t.Errorf("the %s result opens as %s", kind, text)
		}
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return text
}
