//go:build linux

// Package deploy_test installs Yoid as an operator would: from an archive, a
// package, a git URL and a container image.
//
// It builds the release for this machine by the recipe in .goreleaser.yaml, with
// go build, tar and nfpm, the packager inside GoReleaser.
package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const (
	module     = "github.com/yoidnet/overlay"
	version    = "v0.1.0"
	demoPassed = "delivered      42000 of 42000"
)

// recipe is the part of .goreleaser.yaml that the tests follow.
type recipe struct {
	Before struct{ Hooks []string }
	Builds []struct {
		Main, Binary        string
		Env, Flags, Ldflags []string
	}
	Archives []struct{ Files []string }
	Nfpms    []map[string]any // goes to nfpm unread
}

// release is a tagged copy of the checkout, in which the programs have been built.
type release struct {
	recipe
	dir string
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// run runs a program in dir, with more variables, and returns its standard output.
func run(t testing.TB, dir string, env []string, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s%s", program, args, err, out, stderr.String())
	}
	return string(out)
}

func save(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func newRelease(t *testing.T) *release {
	r := &release{dir: t.TempDir()}
	checkout := must(filepath.Abs("../.."))(t)
	git := func(args ...string) {
		run(t, r.dir, nil, "git", append([]string{"-c", "user.name=test", "-c", "user.email=test@example.org"}, args...)...)
	}
	git("init")
	git("--work-tree", checkout, "add", "--all")
	git("commit", "--message", "Release")
	git("tag", version)
	git("reset", "--hard")

	if err := yaml.Unmarshal(must(os.ReadFile(filepath.Join(r.dir, ".goreleaser.yaml")))(t), &r.recipe); err != nil {
		t.Fatal(err)
	}
	for _, hook := range r.Before.Hooks {
		run(t, r.dir, nil, "sh", "-c", hook)
	}
	for _, b := range r.Builds {
		run(t, r.dir, b.Env, "go", slices.Concat([]string{"build", "-ldflags", strings.Join(b.Ldflags, " ")}, b.Flags,
			[]string{"-o", "bin/" + b.Binary, b.Main})...)
	}
	return r
}

func TestRelease(t *testing.T) {
	if !netlab.Enabled() {
		t.Skip("set YOID_SYSTEM_TESTS=1 to run this test, as root")
	}
	r := newRelease(t)
	t.Run("archive", r.testArchive)
	t.Run("go install", r.testGoInstall)
	t.Run("library", r.testLibrary)
	t.Run("deb", r.testDeb)
	t.Run("compose", r.testCompose)
}

func checkInstalled(t *testing.T, dir string) {
	t.Helper()
	if got := run(t, dir, nil, "./yoidpeer", "--version"); got != "yoidpeer version "+version+"\n" {
		t.Errorf("--version prints %q", got)
	}
	if out := run(t, dir, nil, "./yoidpeer", "demo"); !strings.Contains(out, demoPassed) {
		t.Errorf("the demo prints:\n%s", out)
	}
}

func (r *release) testArchive(t *testing.T) {
	elsewhere := t.TempDir()
	archive := filepath.Join(elsewhere, "yoid.tar")
	run(t, r.dir, nil, "sh", "-c", "tar -cf "+archive+" "+strings.Join(r.Archives[0].Files, " ")+" -C bin .")
	run(t, elsewhere, nil, "tar", "-xf", archive)
	checkInstalled(t, elsewhere)
}

// consumerEnv has Go take the module from the release's repository and all else
// from this machine's cache, into a cache of its own. It uses no network.
func (r *release) consumerEnv(t *testing.T) []string {
	cache := strings.TrimSpace(run(t, r.dir, nil, "go", "env", "GOMODCACHE"))
	return []string{
		"GOMODCACHE=" + filepath.Join(r.dir, "dist", "modules"), "GOFLAGS=-modcacherw -trimpath", "CGO_ENABLED=0",
		"GOPROXY=file://" + cache + "/cache/download", "GONOPROXY=" + module, "GOSUMDB=off", "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + r.dir + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
	}
}

func (r *release) testGoInstall(t *testing.T) {
	bin := t.TempDir()
	run(t, bin, append(r.consumerEnv(t), "GOBIN="+bin), "go", "install", module+"/cmd/yoidpeer@"+version)
	checkInstalled(t, bin)
}

func (r *release) testLibrary(t *testing.T) {
	dir, env := t.TempDir(), r.consumerEnv(t)
	save(t, dir, "main.go", string(must(os.ReadFile(filepath.Join(r.dir, "examples/chat/main.go")))(t)))
	run(t, dir, env, "go", "mod", "init", "example.org/chat")
	run(t, dir, env, "go", "get", module+"/yoid@"+version)
	run(t, dir, env, "go", "build")
	linked := run(t, dir, nil, "go", "version", "-m", "chat")
	for name, want := range map[string]bool{"quic-go": true, "viper": false, "memberlist": false, "otel/sdk": false, "prometheus": false, "grpc": false} {
		if strings.Contains(linked, name) != want {
			t.Errorf("linking %s should be %v:\n%s", name, want, linked)
		}
	}
}

// buildDeb hands nfpm the package's recipe, with what GoReleaser adds to it.
func (r *release) buildDeb(t *testing.T) string {
	config := r.Nfpms[0]
	config["name"], config["version"], config["arch"] = config["package_name"], version, runtime.GOARCH
	delete(config, "package_name")
	delete(config, "formats")
	for _, b := range r.Builds {
		config["contents"] = append(config["contents"].([]any), map[string]string{"src": "bin/" + b.Binary, "dst": "/usr/bin/" + b.Binary})
	}
	dir := t.TempDir()
	deb := filepath.Join(dir, "yoid.deb")
	nfpm := filepath.Join(strings.TrimSpace(run(t, dir, nil, "go", "env", "GOPATH")), "bin", "nfpm")
	run(t, r.dir, nil, nfpm, "package", "--config", save(t, dir, "nfpm.yaml", string(must(yaml.Marshal(config))(t))), "--target", deb)
	return deb
}
