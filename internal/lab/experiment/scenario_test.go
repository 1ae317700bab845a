package experiment

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

// planOf plans a scenario whose line 1 is the version.
func planOf(text string) (*Plan, error) {
	s, err := ParseScenario([]byte("version: 1\n"+text), "s.yaml")
	if err != nil {
		return nil, err
	}
	return s.Plan()
}

func mustPlan(t *testing.T, text string) *Plan {
	t.Helper()
	plan, err := planOf(text)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func TestBadScenarioIsRefusedByLine(t *testing.T) {
	for text, want := range map[string]string{
		"memebrs: 5":                        `line 3: memebrs: unknown setting; did you mean "members"?`,
		"falts:\n- at 1m crash 1":           `line 3: falts: unknown setting; did you mean "faults"?`,
		"duration: 600":                     `line 3: duration: "600" is not a time with its unit`,
		"size: 100":                         `line 3: size: "100" is not a size`,
		"size: 1,5kB":                       `line 3: size`,
		"jitter: 10":                        `line 3: jitter: "10" is not a share`,
		"loss: 1":                           `line 3: loss: "1" is not a share`,
		"members:\u00a05\nseed: 1":          "line 3 has a no-break space",
		"policy: best":                      `line 3: policy: "best" is no policy`,
		"seed:":                             "line 3: seed: takes one plain value",
		"Network: waxman":                   "line 3: network is already set at line 2",
		"members: 7":                        "line 3: members: the network has only 6 hosts",
		"senders: 7":                        "line 3: senders: there are only 6 members",
		"hosts: [0, 6]":                     "line 3: hosts: the network's hosts are numbered from 0 to 5",
		"hosts: 0-2\nsenders: host 4":       "line 4: senders: host 4 has no member",
		"join-over: 10m":                    "line 3: join-over: members must have joined before",
		"faults:\n- {at: 1m}":               "line 4: write each fault as one line",
		"faults:\n- at 60 crash 1":          `line 4: "60" is not a time`,
		"faults:\n- at 2m crsah 1":          `line 4: "crsah" is no action`,
		"faults:\n- at 2m join 1 for 1s":    `line 4: "for" cannot follow join`,
		"faults:\n- at 2m limit 1 up 128":   `line 4: "128" is not a rate`,
		"faults:\n- at 2m arrive 1 shape 2": "line 4: shape and crash describe how members depart",
		"faults:\n- at 2m arrive 1 stay 30": `line 4: "30" is not a time`,
		"faults:\n- at 2m arrive 1 stay 3s shape 1,9": `line 4: "1,9" is not the shape`,
		"measure-from: 10m":                           "line 3: measure-from: measuring must begin before",
		"faults:\n- at 2m pause 1":                    "line 4: pause needs a length",
		"faults:\n- at 9m pause 1 for 2m":             "line 4: \"at 9m pause 1 for 2m\" must be over before",
		"faults:\n- at 2m join 1":                     "line 4: \"at 2m join 1\" is impossible",
		"faults:\n- at 1s crash host 5":               "host 5 is not in the group",
		"faults:\n- at 3m leave 3\n- at 2m crash 4":   "line 4: \"at 3m leave 3\" is impossible: it takes 3 of the 2 members",
	} {
		if _, err := planOf("network: adsl\n" + text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	for text, want := range map[string]string{"network: adsl": `lacks the line "version: 1"`, "novel: 1\nversion: 2": "line 2: this yoidlab reads scenarios of version 1"} {
		if _, err := ParseScenario([]byte(text), "s.yaml"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestANetworkFileIsNoScenario(t *testing.T) {
	for path, text := range map[string]string{"rtt.CSV": ",a,b\na,0,1\n", "rtt.tsv": "0\t1\n1\t0\n", "map.gml": "graph [\n label \"a: b\"\n]"} {
		if _, err := ParseScenario([]byte(text), path); err == nil || !strings.Contains(err.Error(), "goes after --network") {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestFlagsOverruleTheFile(t *testing.T) {
	folder := t.TempDir()
	for name, text := range map[string]string{
		"s.yaml":  "\ufeffVersion: 1\r\nnetwork: rtt.csv\r\nMax_Neighbors: 3\r\nseed: 4\r\nduration: 5 min\r\nfaults: [at 2m crash 1]\r\n",
		"rtt.csv": "0,10,20\n10,0,30\n20,30,0\n",
	} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s, err := LoadScenario(filepath.Join(folder, "s.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	AddFlags(flags)
	if err := flags.Parse([]string{"--seed=9", "--fault=at 3m join 1", "--fault=At 4m limit host 0, 2 up 1.5 Mbit/s loss 2 %"}); err != nil {
		t.Fatal(err)
	}
	if err := s.ApplyFlags(flags); err != nil {
		t.Fatal(err)
	}
	plan, err := s.Plan()
	if err != nil {
		t.Fatal(err)
	}
	got := plan.scenario
	if got.seed != 9 || got.maxNeighbors != 3 || got.duration != 5*time.Minute || got.members != 3 || len(got.faults) != 3 {
		t.Fatalf("got %+v", got.describe())
	}
	if f := got.faults[2]; f.up != 1.5e6 || f.loss != 0.02 || !slices.Equal(f.hosts, []int{0, 2}) {
		t.Errorf("got %+v", f)
	}
}

func TestRecordedSettingsGiveTheSamePlan(t *testing.T) {
	first := mustPlan(t, "network: waxman\nhosts: 9,2-5\nsenders: host 3\njitter: 0.07\nsize: 1.5KiB\nduration: 1h\njoin-over: 10m\nlate: 90s")
	var text strings.Builder
	for _, setting := range first.scenario.describe() {
		text.WriteString(setting.Name + ": " + setting.Value + "\n")
	}
	second := mustPlan(t, text.String())
	second.scenario.origins = first.scenario.origins
	if a, b := first.scenario.describe(), second.scenario.describe(); !slices.Equal(a, b) || !slices.Equal(first.sends, second.sends) || second.scenario.joinOver != 10*time.Minute {
		t.Errorf("%v became %v", a, b)
	}
}

func TestExamplesCanBePlanned(t *testing.T) {
	paths, err := filepath.Glob("../../../examples/scenarios/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found %v, %v", paths, err)
	}
	for _, path := range paths {
		s, err := LoadScenario(path)
		if err == nil {
			_, err = s.Plan()
		}
		if err != nil {
			t.Error(err)
		}
	}
}
