//go:build linux

package lab_test

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// The metrics are worked out again from the file and the tree, as a script would.
func TestSimPrintsATreeThatHasItsMetrics(t *testing.T) {
	t.Parallel()
	rtt := [][]float64{{0, 20, 50, 90}, {20, 0, 40, 64}, {50, 40, 0, 31}, {90, 64, 31, 0}}
	const spanningTree = 20 + 40 + 31
	network := write(t, t.TempDir(), "rtt.csv", "\ufeffPing times\r\n;a;b;c;d;\r\na;0;20,0;50;90;\r\nb;20;1,5;;64;\r\nc;50;40;0;31;\r\nd;90;64;31;0;\r\n")
	p := succeed(t, "sim", "--network", network, "--members", "4", "--senders", "2", "--seed", "3", "--duration", "1m", "--policy", "hmtp", "--json")
	var result struct {
		Tree    []struct{ Host, Parent int }
		Senders []int
		Metrics struct {
			Stretch   float64
			CostRatio float64 `json:"cost_ratio"`
		}
	}
	if err := json.Unmarshal([]byte(p.Stdout()), &result); err != nil || len(result.Tree) != 4 || len(result.Senders) != 2 {
		t.Fatalf("%+v, %v", result, err)
	}
	var walk func(at, from int, so float64) float64
	walk = func(at, from int, so float64) float64 {
		sum := so
		for _, n := range result.Tree {
			if next := n.Host; next != from && (n.Parent == at || result.Tree[at].Parent == next) {
				sum += walk(next, at, so+rtt[at][next])
			}
		}
		return sum
	}
	var along, direct, cost float64
	for _, n := range result.Tree {
		if n.Parent >= 0 {
			cost += rtt[n.Host][n.Parent]
		}
		for _, sender := range result.Senders {
			direct += rtt[sender][n.Host]
		}
		if slices.Contains(result.Senders, n.Host) {
			along += walk(n.Host, -1, 0)
		}
	}
	if m := result.Metrics; math.Abs(m.Stretch-along/direct) > 1e-9 || math.Abs(m.CostRatio-cost/spanningTree) > 1e-9 {
		t.Errorf("%+v, but the tree has stretch %v and cost ratio %v", result, along/direct, cost/spanningTree)
	}
	if !strings.Contains(p.Stderr(), "1 of 12 measurements are missing") {
		t.Error("nothing was said of the empty cell")
	}
}

func TestSweepIsKeptComparedAndRepeatable(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	out, page := filepath.Join(folder, "out"), filepath.Join(folder, "page.html")
	expect(t, start(netlab.Local(t), []string{"YOID_SWEEP=members=12,4 policy=hmtp,yoid"}, yoidlab,
		"sim", "--network=internet", "--duration=30s", "--name", `=SUM(1) "x"`, "--fault=at 9s crash 1", "--seeds=3", "--out", out), 0)
	metrics := rows(t, out, "metrics.csv")
	if len(metrics) != 12 || metrics[11]["members"] != "4" || metrics[11]["seed"] != "3" || metrics[11]["name"] != `'=SUM(1) "x"` || metrics[11]["messages_lost"] != "0" {
		t.Errorf("%d rows, the last being %v", len(metrics), metrics[len(metrics)-1])
	}
	lines := strings.Split(succeed(t, "report", out, "-o", page).Stdout(), "\n")
	if _, err := os.Stat(page); err != nil || len(lines) != 6 || !strings.HasPrefix(lines[1], "members 4, policy hmtp") || !strings.Contains(lines[1], "±") {
		t.Errorf("%q, %v", lines, err)
	}
	one, again := filepath.Join(out, "members=12", "policy=yoid", "seed=2"), filepath.Join(folder, "again")
	succeed(t, "sim", filepath.Join(one, "scenario.yaml"), "--out", again, "--deliveries")
	if first, second := load(t, one)[0], checkAccounts(t, again); !reflect.DeepEqual(first.Metrics, second.Metrics) {
		t.Errorf("%+v became %+v", first.Metrics, second.Metrics)
	}
}

func TestPlaceFindsTheHub(t *testing.T) {
	t.Parallel()
	network := write(t, t.TempDir(), "star.gml", `graph [ node [ id 1 ] node [ id 2 ] node [ id 3 label "hub" ] node [ id 4 ]
edge [ source 3 target 1 delay 2 ] edge [ source 3 target 2 delay 2 ] edge [ source 3 target 4 delay 4 ] ]`)
	text := succeed(t, "place", "--network", network, "--relays", "1").Stdout()
	if first := strings.Fields(strings.Split(text, "\n")[1]); strings.Join(first, " ") != "1 2 (hub) 2.00 2 (hub) 3 2.00" || !strings.Contains(text, "1.1 to 1.2") {
		t.Error(text)
	}
}

func TestBadInputIsRefusedBeforeAnythingStarts(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	out := filepath.Join(folder, "out")
	run := func(name, text string) []string {
		return []string{"run", write(t, folder, name, "version: 1\nmembers: 4\n"+text), "--out", out}
	}
	for want, args := range map[string][]string{
		`line 3: durration: unknown setting; did you mean "duration"?`: run("typo.yaml", "durration: 5s"),
		`line 3: duration: "30" is not a time with its unit`:           run("unit.yaml", "duration: 30"),
		`line 4: "at 2m crash 5" is impossible`:                        run("step.yaml", "faults:\n- at 2m crash 5"),
		"line 3: interval: a real run records at most":                 run("flood.yaml", "interval: 100us"),
		"only 4 members (in the run senders=5)":                        append(run("sweep.yaml", ""), "--sweep=senders=1,5"),
		"--control needs --agents":                                     append(run("agents.yaml", ""), "--control=yoid://127.0.0.1:1/lab"),
		"--agents: give a number from 1":                               append(run("none.yaml", ""), "--agents=0"),
		"needs a secret":                                               {"agent", "yoid://127.0.0.1:1/lab"},
		"is not empty":                                                 {"sim", "--network=adsl", "--out", folder},
		"--report: there is no folder":                                 {"sim", "--network=adsl", "--report", filepath.Join(out, "x.html")},
		`did you mean "members"?`:                                      {"sim", "--network=adsl", "--sweep=menbers=2,3"},
		"pass --unit s":                                                {"sim", "--network", write(t, folder, "s.txt", "0 0.02\n0.02 0")},
		"line 2":                                                       {"sim", "--network", write(t, folder, "ragged.txt", "0 2 3\n2 0\n3 4 0")},
		"holds no result.json":                                         {"report", folder},
		"reads results of version 1, not 2":                            {"report", write(t, folder, "new.json", `{"version": 2, "tree": "new"}`)},
		"--relays: give a number from 1 to 5":                          {"place", "--network=adsl"},
	} {
		p := expect(t, netlab.Local(t).Start(yoidlab, args...), 2)
		if _, err := os.Stat(out); err == nil || p.Stdout() != "" || strings.Count(p.Stderr(), "\n") != 1 || !strings.Contains(p.Stderr(), want) {
			t.Errorf("%q: got %q, want %q and nothing else", args, p.Stderr(), want)
		}
	}
}
