//go:build linux

// Package release_test builds the first release from the history, and runs it
// against the checkout. It reaches both only through the public API and the
// commands, and reads no log, whose wording is not promised.
package release_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const (
	releaseCommit = "2fe230b5fb13ec463db077487ab4436e2e4312ad"
	ownFolder     = "integration/release"
)

// version is a source tree and the programs built from it.
type version struct {
	name, source, programs string
}

var released, current = &version{name: "old"}, &version{name: "new", source: "../.."}

func (v *version) program(name string) string { return filepath.Join(v.programs, name) }

func (v *version) other() *version {
	if v == released {
		return current
	}
	return released
}

func TestMain(m *testing.M) {
	if !netlab.Enabled() {
		m.Run() // each test skips
		return
	}
	status := 1
	dir, err := os.MkdirTemp("", "yoid-release")
	if err == nil {
		err = buildBoth(dir)
	}
	if err == nil {
		status = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	_ = os.RemoveAll(dir) // only temporary files
	os.Exit(status)
}

func buildBoth(dir string) error {
	released.source = filepath.Join(dir, "source")
	if err := extractRelease(released.source); err != nil {
		return err
	}
	if err := os.CopyFS(filepath.Join(released.source, ownFolder), os.DirFS(".")); err != nil {
		return err
	}
	for _, v := range []*version{released, current} {
		v.programs = filepath.Join(dir, v.name) + "/"
		if err := runIn(v.source, "go", "build", "-buildvcs=false", "-o", v.programs, "./cmd/...", "./"+ownFolder+"/driver"); err != nil {
			return fmt.Errorf("cannot build the %s programs: %w", v.name, err)
		}
	}
	return nil
}

func extractRelease(dir string) error {
	archive := dir + ".tar"
	if err := runIn(current.source, "git", "archive", "--output", archive, releaseCommit); err != nil {
		return fmt.Errorf("cannot read the first release, %.7s, from the history: use a full clone, or run `git fetch --unshallow` in a shallow one: %w", releaseCommit, err)
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	return runIn(dir, "tar", "-xf", archive)
}

func runIn(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, out)
	}
	return nil
}
