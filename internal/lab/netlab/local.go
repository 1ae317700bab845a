//go:build linux

package netlab

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"sync"
	"testing"
)

// Local returns the machine itself as a host, for processes that need no more
// than loopback. It takes no root. Do not plug it in or change its settings.
func Local(t testing.TB) *Host {
	dependOnSources()
	h := &Host{Name: "local", t: t, calls: make(chan func())}
	go func() {
		runtime.LockOSThread() // a process is killed when the thread that started it ends
		for call := range h.calls {
			call()
		}
	}()
	t.Cleanup(func() { close(h.calls) })
	return h
}

// dependOnSources lists the module's directories. `go test` notices that, and
// so reuses no result after a change to a program that the test only builds.
var dependOnSources = sync.OnceFunc(func() {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return
	}
	_ = filepath.WalkDir(filepath.Dir(string(goMod)), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		return nil
	})
})

// Programs builds commands of this module, runs m and exits. It stores each
// program's path where its name, such as "cmd/yoidpeer", points.
func Programs(m *testing.M, paths map[string]*string) {
	dir, err := os.MkdirTemp("", "yoid-programs")
	for name, path := range paths {
		if err == nil {
			*path, err = Build(dir, "github.com/yoidnet/overlay/"+name)
		}
	}
	status := 1
	if err == nil {
		status = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, "cannot build the programs:", err)
	}
	_ = os.RemoveAll(dir) // only temporary files
	os.Exit(status)
}

// Logged waits for a line of the process's text log with the given message, and
// returns the value of one of its keys.
func (p *Process) Logged(message, key string) string {
	p.t.Helper()
	line := regexp.MustCompile(`msg="?` + regexp.QuoteMeta(message) + `"? (?:.* )?` + regexp.QuoteMeta(key) + `=(\S+)\s`)
	p.WaitFor(message)
	var match []string
	Eventually(p.t, p.label+" to log "+message+" with "+key, func() bool {
		match = line.FindStringSubmatch(p.Stderr())
		return match != nil
	})
	return match[1]
}
