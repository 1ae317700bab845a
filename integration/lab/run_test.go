//go:build linux

package lab_test

import (
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/rendezvous"
)

func TestChurnOnLocalProcesses(t *testing.T) {
	needSystem(t)
	t.Parallel()
	out := filepath.Join(t.TempDir(), "out")
	succeed(t, "run", churnScenario, "--out", out)
	checkChurn(t, out, 4)
}

// The signal goes to the agents too, as a terminal's would.
func TestCtrlCKeepsResultsThatTheSimulatorCanReplay(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	out, replay := filepath.Join(folder, "out"), filepath.Join(folder, "replay")
	scenario := write(t, folder, "s.yaml", "version: 1\nnetwork: internet\nhosts: 30,7,9,2\nsenders: 2\njoin-over: 100ms\ninterval: 200ms\nfaults: [at 5m crash host 9]")
	run := netlab.Local(t).Start(yoidlab, "run", scenario, "--agents=2", "--out", out)
	run.WaitFor("elapsed=5s")
	run.Signal(syscall.SIGINT)
	expect(t, run, 1)
	measured := checkAccounts(t, out)
	if !strings.Contains(run.Stderr(), "cut short") || strings.Contains(run.Stderr(), "lost") || len(measured.Tree) != 4 {
		t.Errorf("tree %v", measured.Tree)
	}
	succeed(t, "sim", "--network", filepath.Join(out, "rtt.csv"), "--duration=5s")
	succeed(t, "sim", filepath.Join(out, "scenario.yaml"), "--out", replay)
	simulated := load(t, replay)[0]
	survivors := slices.DeleteFunc(measured.Senders, func(host int) bool { return host == 2 })
	if simulated.Setting("fault") != "at 5m crash host 2" || !slices.Equal(simulated.Senders, survivors) {
		t.Errorf("%v sent, and in the replay %v, with %q", survivors, simulated.Senders, simulated.Setting("fault"))
	}
}

func TestAKilledAgentIsNamed(t *testing.T) {
	t.Parallel()
	server, err := rendezvous.Listen(rendezvous.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	host, out := netlab.Local(t), filepath.Join(t.TempDir(), "out")
	env := []string{"YOID_SECRET=" + secret, "YOID_CONTROL=yoid://" + server.Addr().String() + "/lab"}
	survivor, victim := start(host, env, yoidlab, "agent", "--name", "=survivor"), start(host, env, yoidlab, "agent", "--name", "victim")
	run := start(host, env, yoidlab, "run", "--agents=2", "--members=6", "--duration=12s", "--join-over=100ms", "--out", out)
	run.WaitFor("elapsed=5s")
	victim.Kill()
	expect(t, run, 3)
	expect(t, survivor, 0)
	r, agents := checkAccounts(t, out), rows(t, out, "agents.csv")
	if !strings.Contains(run.Stderr(), "lost agent victim") || agents[0]["lost_at_s"] != "" || agents[1]["lost_at_s"] == "" || r.Timeline[11].Members != 3 {
		t.Errorf("agents %v, timeline %+v", agents, r.Timeline)
	}
	if name, label := agents[0]["name"], rows(t, out, "rtt.csv")[0]["rtt_ms"]; name != "'=survivor" || label != "'=survivor/0" {
		t.Errorf("a spreadsheet would take %q or %q for a formula", name, label)
	}
	if strings.Contains(run.Stderr()+survivor.Stderr(), secret) {
		t.Error("the secret was logged")
	}
}
