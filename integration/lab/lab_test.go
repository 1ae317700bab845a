//go:build linux

// Package lab_test uses yoidlab as a researcher would.
package lab_test

import (
	"encoding/csv"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const (
	churnScenario = "../../examples/scenarios/churn.yaml"
	secret        = "it's a $ecret"
	// runPatience covers a run's start, its length and its drain.
	runPatience = 3 * time.Minute
)

var yoidlab string

func TestMain(m *testing.M) { netlab.Programs(m, map[string]*string{"cmd/yoidlab": &yoidlab}) }

func needSystem(t *testing.T) {
	t.Helper()
	if !netlab.Enabled() {
		t.Skip("set YOID_SYSTEM_TESTS=1 to run this test, as root")
	}
}

func start(host *netlab.Host, env []string, program string, args ...string) *netlab.Process {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), env...)
	return host.StartCommand(cmd)
}

// expect waits longer than the harness does, as a run takes its time.
func expect(t *testing.T, p *netlab.Process, status int) *netlab.Process {
	t.Helper()
	for begun := time.Now(); !p.Exited() && time.Since(begun) < runPatience; {
		time.Sleep(20 * time.Millisecond)
	}
	if got := p.Wait(); got != status {
		t.Fatalf("exit status %d, want %d", got, status)
	}
	return p
}

func succeed(t *testing.T, args ...string) *netlab.Process {
	t.Helper()
	return expect(t, netlab.Local(t).Start(yoidlab, args...), 0)
}

func write(t *testing.T, folder, name, text string) string {
	t.Helper()
	path := filepath.Join(folder, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, folder string) []*experiment.Result {
	t.Helper()
	results, err := experiment.LoadResults(folder)
	if err != nil {
		t.Fatal(err)
	}
	return results
}

// rows reads a CSV file strictly, by the names of its columns.
func rows(t *testing.T, folder, name string) (rows []map[string]string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(folder, name))
	if err != nil {
		t.Fatal(err)
	}
	records, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, record := range records[1:] {
		row := map[string]string{}
		for i, column := range records[0] {
			row[column] = record[i]
		}
		rows = append(rows, row)
	}
	return rows
}

// checkAccounts holds the totals against the list of deliveries.
func checkAccounts(t *testing.T, folder string) *experiment.Result {
	t.Helper()
	r := load(t, folder)[0]
	m := r.Metrics
	t.Logf("%+v", m.DeliveryMetrics)
	if m.Delivered == 0 || m.Lost != 0 || m.Repeated != 0 || m.Owed != m.Delivered+m.Excused {
		t.Errorf("the messages do not add up: %+v", m.DeliveryMetrics)
	}
	deliveries, last := rows(t, folder, "deliveries.csv"), map[[3]string]int{}
	for _, d := range deliveries {
		pair := [3]string{d["sender"], d["stay"], d["receiver"]}
		number, _ := strconv.Atoi(d["message"])
		if number <= last[pair] {
			t.Fatalf("%v comes after message %d", d, last[pair])
		}
		last[pair] = number
	}
	if len(deliveries) != m.Delivered {
		t.Errorf("%d deliveries are listed, and %d counted", len(deliveries), m.Delivered)
	}
	return r
}

// checkChurn checks a run of the churn scenario.
func checkChurn(t *testing.T, folder string, agents int) {
	t.Helper()
	r, events := checkAccounts(t, folder), map[string]int{}
	for _, e := range rows(t, folder, "events.csv") {
		events[e["event"]]++
	}
	// 48 members start, and 5 of them again. Few deliveries can be under way at a departure.
	if m := r.Metrics; events["started"] != 53 || events["crashed"] < 5 || events["leaving"] == 0 || m.Delivered < 5000 || m.Excused > m.Owed/5 {
		t.Errorf("events %v, messages %+v", events, m.DeliveryMetrics)
	}
	if len(r.Agents) != agents || r.Kind != experiment.Real {
		t.Errorf("a %s run on %+v", r.Kind, r.Agents)
	}
	for _, a := range r.Agents {
		if a.LostAtS != nil || a.Members != 48/agents || a.ClockErrorMs <= 0 {
			t.Errorf("%+v", a)
		}
	}
}
