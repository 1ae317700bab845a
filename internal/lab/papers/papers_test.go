package papers

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

func TestTableRunsEachCell(t *testing.T) {
	matrix := filepath.Join(t.TempDir(), "rtt.csv")
	if err := os.WriteFile(matrix, []byte("0,.02\n.02,0\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	table, err := NewTable(Options{Matrix: matrix, Unit: "s", Rows: []string{"all-send", "one-sender"}, Policies: []string{"default", "hmtp"}, Seeds: 2})
	if err != nil {
		t.Fatal(err)
	}
	if err := table.Run(t.Context(), 2, func() {}); err != nil {
		t.Fatal(err)
	}
	if last := table.runs(1, 1)[1]; last.Setting("policy") != "hmtp" || last.Setting("seed") != "2" || len(last.Senders) != 1 {
		t.Errorf("the last run had %v", last.Settings)
	}
	const cell = " stretch 1.00, mean ratio 1.00, p90 1.00, cost 1.00 × MST, 0 lost |"
	if page := table.Markdown(); !strings.Contains(page, "| 2 hosts, one sender |  |"+cell+cell+"\n") {
		t.Error(page)
	}
}

func TestBadOptionsAreRefusedBeforeAnyRun(t *testing.T) {
	for want, options := range map[string]Options{
		"needs an RTT matrix": {Rows: RowNames(), Policies: []string{"hmtp"}, Seeds: 1},
		"there is no file":    {Matrix: "missing.csv", Rows: RowNames(), Policies: []string{"hmtp"}, Seeds: 1},
		"no row":              {Rows: []string{"dsl"}, Policies: []string{"hmtp"}, Seeds: 1},
		"no policy":           {Rows: []string{"adsl"}, Policies: []string{"best"}, Seeds: 1},
		"--seeds":             {Rows: []string{"adsl"}, Policies: []string{"hmtp"}},
	} {
		if _, err := NewTable(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRepairTimeCountsOnlyOverloadedRuns(t *testing.T) {
	run := func(late int, recovery *float64) *experiment.Result {
		return &experiment.Result{Metrics: metrics{DeliveryMetrics: experiment.DeliveryMetrics{Late: late, RecoveryS: recovery}}}
	}
	if got := (runs{run(0, new(0.0)), run(5, new(12.0)), run(9, nil)}).repair(); got != "overloaded in 2 of 3 runs, 1 of them repaired in 12.0 s" {
		t.Error(got)
	}
}
