//go:build linux

package netlab

import (
	"io"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// shownOutput is how much of the end of each stream a failed test prints.
const shownOutput = 4 << 10

// Process is a program that runs on a host.
type Process struct {
	Stdin io.WriteCloser

	t              testing.TB
	label          string
	cmd            *exec.Cmd
	stdout, stderr transcript
	exited         chan struct{}
	routine        bool // ran and succeeded, so its output explains no failure
}

// Start starts a program, which is killed with its children when the test
// ends. If the test failed, the end of its output is logged.
func (h *Host) Start(program string, args ...string) *Process {
	h.t.Helper()
	return h.StartCommand(exec.Command(program, args...))
}

// StartCommand is Start for a command with an environment, an input or a
// standard output of its own.
func (h *Host) StartCommand(cmd *exec.Cmd) *Process {
	h.t.Helper()
	p := &Process{t: h.t, label: h.Name + ": " + filepath.Base(cmd.Path), cmd: cmd, exited: make(chan struct{})}
	if cmd.Stderr = &p.stderr; cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if cmd.WaitDelay == 0 {
		cmd.WaitDelay = time.Second
	}
	h.Do(func() (err error) {
		if cmd.Stdin == nil {
			if p.Stdin, err = cmd.StdinPipe(); err != nil {
				return err
			}
		}
		return cmd.Start()
	})
	go func() {
		_ = p.cmd.Wait() // Wait reports the status
		close(p.exited)
	}()
	h.t.Cleanup(func() {
		p.Kill()
		if h.t.Failed() && !p.routine {
			h.t.Logf("%s\n%s%s", p.label, p.stdout.tail(), p.stderr.tail())
		}
	})
	return p
}

// Stdout returns what the process has written to standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what the process has written to standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// WaitFor waits until either output stream contains text.
func (p *Process) WaitFor(text string) {
	p.t.Helper()
	Eventually(p.t, p.label+" to write "+text, func() bool {
		p.t.Helper()
		exited := p.Exited()
		found := strings.Contains(p.Stderr(), text) || strings.Contains(p.Stdout(), text)
		if exited && !found {
			p.t.Fatalf("%s exited without writing %q", p.label, text)
		}
		return found
	})
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end. It returns the exit status, or -1 after a fatal signal.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%s did not exit", p.label)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Signal sends a signal to the process and its children, if it still runs.
func (p *Process) Signal(signal syscall.Signal) {
	if !p.Exited() {
		_ = syscall.Kill(-p.cmd.Process.Pid, signal) // it may have just ended
	}
}

// Stop sends SIGTERM and returns the exit status.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill ends the process without notice.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

func (p *Process) succeed() {
	p.t.Helper()
	if status := p.Wait(); status != 0 {
		p.t.Fatalf("%s %q exited with status %d", p.label, p.cmd.Args[1:], status)
	}
	p.routine = true
}

type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(data []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(data)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

func (t *transcript) tail() string {
	text := t.String()
	return text[max(0, len(text)-shownOutput):]
}
