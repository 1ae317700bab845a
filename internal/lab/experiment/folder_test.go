package experiment

import (
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestFolderReadsBackAndRepeatsTheRun(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("net.csv", []byte("=a,0,10,20\n@b,10,0,30\nc,20,30,0\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join("deep", "out")
	folder, err := CreateFolder(path, false)
	if err != nil {
		t.Fatal(err)
	}
	result, err := mustPlan(t, "network: net.csv\nname: 'a: \"b\" # ü'\nduration: 30s\nfaults: [at 9s crash root for 2s]").SimulateInto(t.Context(), folder, nil)
	if err == nil {
		err = folder.Finish(result)
	}
	if err != nil {
		t.Fatal(err)
	}
	if loaded, err := LoadResults("deep"); err != nil || !reflect.DeepEqual(loaded, []*Result{result}) {
		t.Errorf("read back %+v, %v", loaded, err)
	}
	if tree, _ := os.ReadFile(filepath.Join(path, "tree.csv")); !strings.Contains(string(tree), ",'=a,") || !strings.Contains(string(tree), ",'@b,") || !strings.Contains(string(tree), ",-1,") {
		t.Errorf("tree.csv is %s", tree)
	}
	s, err := LoadScenario(filepath.Join(path, scenarioFile))
	if err != nil {
		t.Fatal(err)
	}
	plan, err := s.Plan()
	if err != nil {
		t.Fatal(err)
	}
	if again, err := plan.Simulate(t.Context(), nil); err != nil || !reflect.DeepEqual(again, result) {
		t.Errorf("%+v became %+v, %v", result, again, err)
	}
}

func TestDamagedResultsAreRefused(t *testing.T) {
	const head = `{"version": 1, "kind": "real", "settings": [{}], "tree": `
	for text, want := range map[string]string{
		`{}`: "not a result",
		head: "a damaged one",
		head + `[{"host": 0, "parent": 1}, {"host": 1, "parent": 0}]}`:   "no tree",
		head + `[{"host": 0, "parent": -1}, {"host": 1, "parent": -1}]}`: "no tree",
		head + `[{"host": 0, "parent": -1}, {"host": 0, "parent": 0}]}`:  "no tree",
	} {
		if _, err := parseResult([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestEstimateUsesStudentsT(t *testing.T) {
	// The standard error is 1/√3, and t is 4.303 for two degrees of freedom.
	if e := EstimateOf([]float64{1, 2, 3}); e.Mean != 2 || math.Abs(e.Margin-2.484) > 0.001 || e.Text(1) != "2.0 ± 2.5" {
		t.Errorf("got %+v", e)
	}
}

func TestBadSweepsAreRefused(t *testing.T) {
	for specs, want := range map[string]string{
		"members": "not of the form", "seed=1,2": "--seeds 2", "size=1B size=2B": "swept twice",
		"members=4,4": "repeats", "duration=1m,2": "with its unit", "members=2,3": "at most 10000 runs",
	} {
		if _, err := NewScenario().Sweep(strings.Fields(specs), 6000); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", specs, err, want)
		}
	}
}

func TestWorkloadKeepsToAScenariosLimits(t *testing.T) {
	for i, change := range []func(*Workload){
		func(*Workload) {},
		func(w *Workload) { w.Interval = 0 }, func(w *Workload) { w.Size = 1 << 30 }, func(w *Workload) { w.Size = -1 },
		func(w *Workload) { w.Duration = 25 * time.Hour }, func(w *Workload) { w.Jitter = math.NaN() },
		func(w *Workload) { w.Sends = make([]bool, maxRealMembers+1) },
	} {
		w := mustPlan(t, "network: adsl").Workload()
		if change(&w); (w.Check() == nil) != (i == 0) {
			t.Errorf("case %d: %v", i, w.Check())
		}
	}
}

func FuzzParseResult(f *testing.F) {
	f.Add([]byte(`{"version":1,"kind":"real","settings":[{}],"tree":[{"host":0,"parent":-1},{"host":1,"parent":0}],"metrics":{"stress_max":1}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if r, err := parseResult(text); err == nil && len(r.Summary()) == 0 {
			t.Error("no summary")
		}
	})
}

func FuzzParseScenario(f *testing.F) {
	f.Add([]byte("version: 1\nhosts: [1, 3-5]\nsize: 1kB\nfaults:\n- at 1m arrive host 3, 4 over 5 s stay 1m crash 5%\n- at 2m limit root up 1Mbit/s"))
	f.Fuzz(func(t *testing.T, text []byte) {
		s, err := ParseScenario(text, "s.yaml")
		if err != nil {
			return
		}
		recorded := (&Result{Settings: s.describe()}).scenarioText(".")
		if _, err := ParseScenario(recorded, "s.yaml"); err != nil {
			t.Errorf("%s: %v", recorded, err)
		}
	})
}
