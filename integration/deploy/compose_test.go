//go:build linux

package deploy_test

import (
	"crypto/rand"
	"os/exec"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// sealed keeps the stack to itself. Docker would otherwise ask the machine's DNS
// for the name of a container that is gone.
const sealed = `
networks: {default: {internal: true}}
services:
  s1: &sealed {dns: 127.0.0.1}
  s2: *sealed
  s3: *sealed
  relay: *sealed
  listener: *sealed
  sender: *sealed
`

func (r *release) testCompose(t *testing.T) {
	name := "yoid-test-" + strings.ToLower(rand.Text()[:8])
	run(t, r.dir, nil, "deploy/build-image", name)
	t.Cleanup(func() { run(t, r.dir, nil, "docker", "rmi", name) })
	if user := run(t, r.dir, nil, "docker", "inspect", "--format", "{{.Config.User}}", name); user != "65532:65532\n" {
		t.Errorf("the image runs as %q", user)
	}

	env := []string{
		"COMPOSE_PROJECT_NAME=" + name, "COMPOSE_FILE=deploy/compose.yaml:" + save(t, t.TempDir(), "sealed.yaml", sealed),
		"COMPOSE_HTTP_TIMEOUT=300", "YOID_IMAGE=" + name, "YOID_SECRET=" + rand.Text(), "YOID_CLUSTER_SECRET=" + rand.Text(), "DASHBOARD_PORT=0",
	}
	compose := func(args ...string) string { return run(t, r.dir, env, "docker-compose", args...) }
	t.Cleanup(func() { compose("down", "--timeout", "1") })
	compose("up", "--detach")
	logs := exec.Command("docker-compose", "logs", "--follow", "--no-color")
	logs.Dir = r.dir
	logs.Env = append(logs.Environ(), append(env, "PYTHONUNBUFFERED=1")...)
	stack := netlab.Local(t).StartCommand(logs)
	expect := func(count int, text string) {
		t.Helper()
		netlab.Eventually(t, text, func() bool { return strings.Count(stack.Stdout(), text) >= count })
	}
	expect(3, "servers=3")
	expect(4, "msg=joined")

	compose("kill", "s1")
	run(t, r.dir, env, "sh", "-c", "echo after the kill | docker-compose run --rm -T sender")
	expect(3, "after the kill")
}
