//go:build linux

package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// testDeb installs the package under a root of its own, and leaves the machine's alone.
func (r *release) testDeb(t *testing.T) {
	root := t.TempDir()
	run(t, root, nil, "mkdir", "-p", "var/lib/dpkg", "lib/systemd")
	dpkg := func(args ...string) {
		run(t, root, nil, "dpkg", append([]string{"--root", root, "--log", "/dev/null", "--force-script-chrootless"}, args...)...)
	}
	dpkg("--install", r.buildDeb(t))
	checkInstalled(t, filepath.Join(root, "usr/bin"))
	run(t, root, nil, "bash", "-n", "usr/share/bash-completion/completions/yoidpeer")

	run(t, root, nil, "sh", "-c", "cp /lib/systemd/system/*.target lib/systemd/system")
	for unit, test := range map[string]struct{ config, asShipped, filledIn string }{
		"rendezvousd.service":  {"rendezvousd.yaml", "listening", "listening"},
		"yoid-relay.service":   {"relay.yaml", "lists groups", "hub.example.org"},
		"yoid-gateway.service": {"gateway.yaml", "lists groups", "hub.example.org"},
	} {
		// It exits with 0 after a mere warning, such as for a misspelt key.
		if out, err := exec.Command("systemd-analyze", "verify", "--man=no", "--root", root, "/lib/systemd/system/"+unit).CombinedOutput(); err != nil || len(out) > 0 {
			t.Errorf("systemd-analyze verify %s: %v\n%s", unit, err, out)
		}
		path := filepath.Join(root, "etc/yoid", test.config)
		if mode := must(os.Stat(path))(t).Mode(); mode != 0o600 {
			t.Errorf("%s, which will hold secrets, has mode %v", test.config, mode)
		}
		config := string(must(os.ReadFile(path))(t))
		startUnit(t, root, unit, test.config, config).WaitFor(test.asShipped)
		startUnit(t, root, unit, test.config, regexp.MustCompile(`(?m)^#([^#])`).ReplaceAllString(config, "$1")).WaitFor(test.filledIn)
	}

	dpkg("--purge", "yoid")
	if left := run(t, root, nil, "find", ".", "-type", "f", "(", "-path", "*yoid*", "-o", "-name", "rendezvousd*", ")"); left != "" {
		t.Errorf("purging leaves:\n%s", left)
	}
}

// startUnit runs a unit's command line on a host that reaches nothing.
func startUnit(t *testing.T, root, unit, configName, config string) *netlab.Process {
	lab, dir := netlab.New(t), t.TempDir()
	host := lab.Host(unit)
	lab.LAN().Plug(host, "eth0", "198.18.0.1/24")
	save(t, dir, configName, config)
	_, line, _ := strings.Cut(string(must(os.ReadFile(filepath.Join(root, "lib/systemd/system", unit)))(t)), "\nExecStart=")
	line, _, _ = strings.Cut(line, "\n")
	cmd := exec.Command("sh", "-c", "exec "+root+line)
	cmd.Dir, cmd.Env = dir, []string{"CREDENTIALS_DIRECTORY=" + dir}
	return host.StartCommand(cmd)
}
