//go:build unix

package cli

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/spf13/cobra"
)

// descend overflows the stack long before it ends.
func descend(depth int) int {
	if depth < 0 {
		return 0
	}
	return descend(depth+1) + 1
}

// crashes are by what the runtime says of each.
var crashes = map[string]func(){
	"panic: in the command": func() { panic("in the command") },
	"panic: in a goroutine": func() {
		go panic("in a goroutine")
		select {}
	},
	"unlock of unlocked mutex": func() { new(sync.Mutex).Unlock() },
	"stack overflow": func() {
		debug.SetMaxStack(1 << 20)
		fmt.Println(descend(0))
	},
}

func TestACrashIsNotBadUsage(t *testing.T) {
	const variable = "CLI_TEST_CRASH"
	if name := os.Getenv(variable); name != "" {
		root := &cobra.Command{Use: "prog", RunE: func(*cobra.Command, []string) error {
			var limit syscall.Rlimit
			fmt.Println("core limit", syscall.Getrlimit(syscall.RLIMIT_CORE, &limit), limit.Cur)
			if crash := crashes[name]; crash != nil {
				crash()
			}
			return Usage(errors.New(name))
		}}
		root.SetArgs([]string{})
		Main(root)
	}
	run := func(name string) (string, syscall.WaitStatus) {
		child := exec.Command("sh", "-c", `ulimit -Sc "$(ulimit -Hc)"; exec "$0" -test.run '^TestACrashIsNotBadUsage$'`, os.Args[0])
		child.Env = append(os.Environ(), variable+"="+name, "GOTRACEBACK=single")
		said, err := child.CombinedOutput()
		if child.ProcessState == nil {
			t.Fatal(err)
		}
		return string(said), child.ProcessState.Sys().(syscall.WaitStatus)
	}
	for name := range crashes {
		said, end := run(name)
		if end.Signal() != syscall.SIGABRT || !strings.Contains(said, name) || !strings.HasPrefix(said, "core limit <nil> 0\n") {
			t.Errorf("%s: status %d, signal %v: %.200s", name, end.ExitStatus(), end.Signal(), said)
		}
	}
	if said, end := run("a bad flag"); end.ExitStatus() != statusUsage {
		t.Errorf("bad usage gave status %d: %s", end.ExitStatus(), said)
	}
}
