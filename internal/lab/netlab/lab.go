//go:build linux

package netlab

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Patience bounds each wait. Only a test that fails comes near it.
const Patience = 30 * time.Second

// Enabled reports whether the system tests were asked for.
func Enabled() bool { return os.Getenv("YOID_SYSTEM_TESTS") == "1" }

// Lab is a set of hosts and networks that ends with its test.
type Lab struct {
	t      testing.TB
	fabric *Host // holds the bridges
	links  int
}

// New returns an empty lab, or skips the test unless YOID_SYSTEM_TESTS=1.
func New(t testing.TB) *Lab {
	t.Helper()
	if !Enabled() {
		t.Skip("set YOID_SYSTEM_TESTS=1 to run this test, as root")
	}
	lab := &Lab{t: t}
	lab.fabric = lab.Host("fabric")
	lab.fabric.Sysctl("net.ipv6.conf.default.disable_ipv6", "1")
	// These exist only with br_netfilter, which would reassemble and filter what crosses a bridge.
	lab.fabric.Run("sh", "-c", `for f in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -e "$f" ] || echo 0 >"$f"; done`)
	return lab
}

// Build compiles the main package at importPath into dir, and returns the
// program's path. It suits TestMain.
func Build(dir, importPath string) (string, error) {
	program := filepath.Join(dir, filepath.Base(importPath))
	build := exec.Command("go", "build", "-o", program, importPath)
	build.Stderr = os.Stderr
	return program, build.Run()
}

// Eventually waits until done reports true, and fails the test after Patience.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > Patience {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
