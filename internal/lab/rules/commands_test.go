package rules

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/promised"
)

var (
	helpFlag    = regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z0-9-]+)(?: \S+)?  `)
	helpCommand = regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`)
)

func TestCommandsKeepTheirPromises(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the commands")
	}
	dir := t.TempDir()
	goList(t, "-deps", module+"cmd/...") // for the test cache
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", dir, module+"cmd/...").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	run := func(t *testing.T, command string, args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), filepath.Join(dir, command), args...)
		cmd.Stderr = t.Output()
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s %v: %v", command, args, err)
		}
		return string(out)
	}
	t.Run("flags", func(t *testing.T) { checkFlags(t, run) })
	t.Run("stored files", func(t *testing.T) { checkStoredFiles(t, run) })
}

// runner returns the output of one of the project's commands.
type runner func(t *testing.T, command string, args ...string) string

func checkFlags(t *testing.T, run runner) {
	var lines []string
	for queue := [][]string{{"rendezvousd"}, {"yoidpeer"}, {"yoidlab"}}; len(queue) > 0; queue = queue[1:] {
		command := queue[0]
		help, flags, _ := strings.Cut(run(t, command[0], slices.Concat(command[1:], []string{"--help"})...), "\nFlags:")
		for _, match := range helpFlag.FindAllStringSubmatch(flags, -1) {
			lines = append(lines, strings.Join(command, " ")+" "+match[1])
		}
		_, commands, _ := strings.Cut(help, "\nAvailable Commands:")
		for _, match := range helpCommand.FindAllStringSubmatch(commands, -1) {
			if match[1] != "help" && match[1] != "completion" {
				queue = append(queue, append(slices.Clip(command), match[1]))
			}
		}
	}
	promised.Check(t, "testdata/flags.txt", lines)
}
