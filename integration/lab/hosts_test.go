//go:build linux

package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const agentHosts = 6

func TestChurnUnderCompose(t *testing.T) {
	needSystem(t)
	t.Parallel()
	host, folder := netlab.Local(t), t.TempDir()
	name := fmt.Sprint("yoidlab-test-", os.Getpid())
	if output, err := exec.Command("../../deploy/build-image", name).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	env := []string{
		"COMPOSE_FILE=../../deploy/lab/compose.yaml", "COMPOSE_PROJECT_NAME=" + name,
		"YOID_IMAGE=" + name, "YOID_SECRET=" + secret, "RESULTS=" + folder,
	}
	t.Cleanup(func() {
		down := exec.Command("docker-compose", "down", "--rmi", "all")
		down.Env = append(os.Environ(), env...)
		if output, err := down.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, output)
		}
	})
	up := expect(t, start(host, env, "docker-compose", "up", "--no-color"), 0)
	if exits := strings.Count(up.Stdout(), "exited with code"); exits != strings.Count(up.Stdout(), "exited with code 0") {
		t.Error("a container failed")
	}
	results, _ := filepath.Glob(filepath.Join(folder, "2*"))
	if len(results) != 1 {
		t.Fatalf("results: %v", results)
	}
	checkChurn(t, results[0], agentHosts)
}

func TestChurnOnHostsReachedBySSH(t *testing.T) {
	needSystem(t)
	t.Parallel()
	lab, folder := netlab.New(t), t.TempDir()
	wan, coordinator := lab.WAN(), lab.Host("coordinator")
	wan.Plug(coordinator, "eth0", "198.18.0.100/24")
	key := filepath.Join(folder, "key") // the hosts' and the user's
	coordinator.Run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
	public, err := os.ReadFile(key + ".pub")
	if err == nil {
		err = os.MkdirAll("/run/sshd", 0o755) // sshd's empty jail, which its service would make
	}
	if err != nil {
		t.Fatal(err)
	}
	server := write(t, folder, "sshd_config", fmt.Sprintf(`HostKey %s
AuthorizedKeysFile %[1]s.pub
AuthenticationMethods publickey
StrictModes no
PermitUserRC no
PidFile none
SetEnv PATH=%s:/usr/bin HOME=%s YOID_WAIT=2m
`, key, filepath.Dir(yoidlab), folder))
	client := write(t, folder, "ssh_config", fmt.Sprintf("IdentityFile %s\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\nUserKnownHostsFile %s\n",
		key, write(t, folder, "known_hosts", "* "+string(public))))
	var addresses []string
	for i := range agentHosts {
		host, address := lab.Host(fmt.Sprint("host", i)), fmt.Sprint("198.18.0.", i+1)
		wan.Plug(host, "eth0", address+"/24")
		host.Start("/usr/sbin/sshd", "-D", "-e", "-f", server, "-o", "ListenAddress="+address).WaitFor("listening")
		addresses = append(addresses, address)
	}
	env, out := []string{"YOID_SECRET=" + secret, "YOID_CONTROL=yoid://198.18.0.100/lab", "SSH=ssh -F " + client}, filepath.Join(folder, "out")
	agents := start(coordinator, env, "../../deploy/lab/ssh-agents", addresses...)
	expect(t, start(coordinator, env, yoidlab, "run", churnScenario, "--serve", fmt.Sprint("--agents=", agentHosts), "--out", out), 0)
	if expect(t, agents, 0); strings.Count(agents.Stderr(), "dismissed") != agentHosts {
		t.Error("not every agent was dismissed")
	}
	checkChurn(t, out, agentHosts)
}
