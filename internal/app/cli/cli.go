// Package cli is what Yoid's commands share: signals, exit statuses, one-line
// errors, logging, and settings from the environment and a file.
//
// A command declares ordinary cobra flags, does its work in RunE under
// cmd.Context(), and hands its root to Main.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

const (
	statusDone = iota
	statusFailed
	statusUsage
	statusDataLost
)

type statusError struct {
	error
	status int
}

func (e statusError) Unwrap() error { return e.error }

// Usage marks err as bad usage or a bad input file: exit status 2. Nil stays nil.
func Usage(err error) error { return withStatus(err, statusUsage) }

// DataLost marks err as a loss of data: exit status 3. Nil stays nil.
func DataLost(err error) error { return withStatus(err, statusDataLost) }

func withStatus(err error, status int) error {
	if err == nil {
		return nil
	}
	return statusError{err, status}
}

// Main runs root and exits. It adds --config and --version, and takes over
// root's PersistentPreRunE to fill in each flag that the command line left out.
//
// The first SIGINT or SIGTERM cancels the command's context; a second one ends
// the process. A command for which a signal is the normal end returns nil.
func Main(root *cobra.Command) {
	abortOnCrash()
	ctx, restoreSignals := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, restoreSignals)
	// A closed output becomes a write error, so that a member can still leave.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	os.Exit(execute(ctx, root))
}

func execute(ctx context.Context, root *cobra.Command) int {
	root.SilenceErrors, root.SilenceUsage = true, true
	root.Version = version()
	root.SetFlagErrorFunc(explainFlagError)
	root.PersistentFlags().String(configFlag, "", "read settings from this YAML, TOML or JSON `file`")
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error { return applySettings(cmd) }

	// Whatever fails before a command's own work begins is bad usage.
	started := false
	WrapRuns(root, func(_ *cobra.Command, run func() error) error {
		started = true
		return run()
	})

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil || outputClosed(err) {
		return statusDone
	}
	status, message := statusFailed, oneLine(err.Error())
	if marked, ok := errors.AsType[statusError](err); ok {
		status = marked.status
	} else if !started {
		status = statusUsage
		message += fmt.Sprintf(" (see '%s --help')", cmd.CommandPath())
	} else if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		message = "interrupted"
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), message)
	return status
}

// WrapRuns puts around between each of root's commands and its work.
func WrapRuns(root *cobra.Command, around func(cmd *cobra.Command, run func() error) error) {
	visitCommands(root, func(cmd *cobra.Command) {
		if run := cmd.RunE; run != nil {
			cmd.RunE = func(cmd *cobra.Command, args []string) error {
				return around(cmd, func() error { return run(cmd, args) })
			}
		}
	})
}

func visitCommands(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, child := range cmd.Commands() {
		visitCommands(child, visit)
	}
}

// outputClosed reports whether the reader of standard output has gone, as head does.
func outputClosed(err error) bool {
	failure, ok := errors.AsType[*fs.PathError](err)
	if !ok || failure.Path != os.Stdout.Name() {
		return false
	}
	if runtime.GOOS == "windows" {
		const brokenPipe, pipeClosing = syscall.Errno(109), syscall.Errno(232)
		return errors.Is(failure, brokenPipe) || errors.Is(failure, pipeClosing)
	}
	return errors.Is(failure, syscall.EPIPE)
}

func oneLine(text string) string {
	var lines []string
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, line)
		}
	}
	return Printable(strings.Join(lines, " "))
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
