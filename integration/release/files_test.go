//go:build linux

package release_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/yoid"
)

func (h *host) run(program string, args ...string) string {
	h.t.Helper()
	return h.Run(h.version.program(program), args...)
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// find lists the files below a folder whose paths end in a pattern's elements. There must be some.
func find(t *testing.T, root, pattern string) (paths []string) {
	t.Helper()
	depth := strings.Count(pattern, "/") + 1
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		elements := strings.Split(path, "/")
		if ok, _ := filepath.Match(pattern, filepath.Join(elements[max(0, len(elements)-depth):]...)); ok && err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil || paths == nil {
		t.Fatalf("found no %s in %s: %v", pattern, root, err)
	}
	return paths
}

func TestIdentitiesKeepTheirIDs(t *testing.T) {
	w := newWorld(t)
	old, now := w.host(released), w.host(current)
	peerFile, serverFile := filepath.Join(t.TempDir(), "peer.pem"), filepath.Join(t.TempDir(), "server.pem")
	id := old.run("yoidpeer", "id", peerFile)
	if got := now.run("yoidpeer", "id", peerFile); got != id {
		t.Errorf("the ID %s has become %s", id, got)
	}

	// A released member that pins the key of a released server goes on after the server's upgrade.
	old.daemon("rendezvousd", "--listen", old.ip+":7400", "--identity", serverFile).Stop()
	key := strings.TrimSpace(old.run("yoidpeer", "id", serverFile))
	url := w.rendezvous(current, "--identity", serverFile) + "radio?key=" + key

	// So does one that knows a broadcast's source by its ID.
	source, err := yoid.ParseID(strings.TrimSpace(id))
	if err != nil {
		t.Fatal(err)
	}
	listener := old.seat().enter("Join", url, yoid.GroupConfig{Source: source})
	now.run("yoidpeer", "send", url, "hello", "--identity", peerFile, "--source", source.String())
	deliver([]yoid.Message{{From: source, Seq: 1, Data: []byte("hello")}}, listener)
}

// What the released relay makes of a file is the measure: it must meet the new one in the same group.
func TestSettingsMeanTheSame(t *testing.T) {
	w := newWorld(t)
	identity := filepath.Join(t.TempDir(), "server.pem")
	base := w.rendezvous(current, "--config", filepath.Join(released.source, "deploy/config/rendezvousd.yaml"), "--identity", identity, "--token", "t")
	old, now := w.host(released), w.host(current)
	for format, text := range map[string]string{
		"yaml": "\ufeffTOKEN: t\r\njoin_timeout: 20s\r\ngroups:\r\n  - {url: %q, secret: 0123, signed: true}\r\n",
		"toml": "token = 't'\njoin-timeout = '20s'\n[[groups]]\nurl = %q\nsecret = '0123'\nsigned = true\n",
		"json": `{"token": "t", "max-neighbors": 4, "groups": [{"url": %q, "secret": "0123", "signed": true}]}`,
	} {
		file := filepath.Join(t.TempDir(), "relay."+format)
		if err := os.WriteFile(file, fmt.Appendf(nil, text, base+format), 0o600); err != nil {
			t.Fatal(err)
		}
		witness := old.seat().enter("Join", base+format, yoid.GroupConfig{Token: "t", Secret: "0123", Signed: true})
		for _, h := range []*host{old, now} {
			h.daemon("yoidpeer", "relay", "--config", file)
		}
		if members := ask[[]yoid.Member](witness, "Members", none); len(members) != 3 {
			t.Errorf("with settings in %s, the group is %+v", format, members)
		}
	}
}

// sameSettings fails unless the new simulator reads its input as the released one does.
// The figures may differ, as the protocol improves.
func sameSettings(old, now *host, args ...string) {
	old.t.Helper()
	type setting struct{ Name, Value string }
	var results [2]struct{ Settings []setting }
	for i, h := range []*host{old, now} {
		out := h.run("yoidlab", append([]string{"sim", "--json"}, args...)...)
		if err := json.Unmarshal([]byte(out), &results[i]); err != nil || len(results[i].Settings) == 0 {
			old.t.Fatalf("%s: sim %q printed no settings: %v", h.Name, args, err)
		}
	}
	for _, s := range results[0].Settings {
		if !slices.Contains(results[1].Settings, s) {
			old.t.Errorf("sim %q: %s was %q, but the settings are %q", args, s.Name, s.Value, results[1].Settings)
		}
	}
}

func TestScenariosMeanTheSame(t *testing.T) {
	w := newWorld(t)
	old, now := w.host(released), w.host(current)
	// These examples have each kind of fault between them, and are quick.
	for _, name := range []string{"adsl", "churn", "faults", "waxman-departures"} {
		sameSettings(old, now, filepath.Join(released.source, "examples/scenarios", name+".yaml"))
	}
	for _, settings := range find(t, released.source, "stored/v1/settings.*") {
		sameSettings(old, now, "--config", settings)
	}
}

func TestResultsOpenAndReplay(t *testing.T) {
	w := newWorld(t)
	old, now, results := w.host(released), w.host(current), t.TempDir()
	old.run("yoidlab", "sim", "--name=released-sweep", "--network=waxman", "--duration=10s", "--fault=at 5s crash root", "--sweep=members=4,8", "--seeds=2",
		"--deliveries", "--out", filepath.Join(results, "sweep"))
	old.run("yoidlab", "run", "--name=released-run", "--duration=2s", "--members=3", "--agents=2", "--join-over=100ms",
		"--out", filepath.Join(results, "real"))
	report := filepath.Join(t.TempDir(), "report.html")
	now.run("yoidlab", "report", results, "--report", report)
	for _, name := range []string{"released-sweep", "released-run"} {
		if !bytes.Contains(readFile(t, report), []byte(name)) {
			t.Errorf("the report leaves out %s", name)
		}
	}
	for _, scenario := range find(t, results, "scenario.yaml") {
		sameSettings(old, now, scenario)
	}
}

// The unit tests hold the code to the records, and this holds the records to
// the release. They may move to another package.
func TestPromisedRecordsAreAsReleased(t *testing.T) {
	if !netlab.Enabled() {
		t.Skip("set YOID_SYSTEM_TESTS=1 to run this test")
	}
	for _, pattern := range []string{
		"rules/testdata/*.txt", "wire/testdata/*.txt", "island/testdata/*.txt", "stored/v1/*", "stored/v1/results/*/*",
	} {
		for _, record := range find(t, released.source, pattern) {
			name := record[strings.LastIndex(record, "testdata/"):]
			for _, kept := range find(t, current.source, name) {
				if !bytes.Equal(readFile(t, kept), readFile(t, record)) {
					t.Errorf("%s is not as released: restore it, and record what is new with YOID_RECORD=1", kept)
				}
			}
		}
	}
}
