package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/lab/testbed"
	"github.com/yoidnet/overlay/rendezvous"
)

// exitGrace is how long a dismissed agent may take to exit.
const exitGrace = 5 * time.Second

func quietLogger() *slog.Logger { return slog.New(slog.DiscardHandler) }

// localLab is a rendezvous on loopback, and agents in child processes.
type localLab struct {
	server *rendezvous.Server
	// whole ends when an agent has exited.
	whole    context.Context
	dismiss  context.CancelFunc
	children sync.WaitGroup
}

// startLocalLab fills in the control group. The caller must call close.
func startLocalLab(ctx context.Context, cfg *testbed.Config, agents int, stderr io.Writer) (*localLab, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	lab := &localLab{}
	if lab.server, err = rendezvous.Listen(rendezvous.Config{Listen: "127.0.0.1:0"}); err != nil {
		return nil, err
	}
	cfg.Control, cfg.Secret = locator.URL{Servers: []string{lab.server.Addr().String()}, Name: "lab"}, rand.Text()
	// Settings in the environment are meant for this process.
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "YOID_") })
	wanted, dismiss := context.WithCancel(context.Background())
	whole, broken := context.WithCancelCause(ctx)
	lab.whole, lab.dismiss = whole, dismiss
	for i := range agents {
		name := fmt.Sprintf("local-%0*d", len(fmt.Sprint(agents)), i+1)
		child := exec.CommandContext(wanted, program, "agent", "--"+childFlag, "--name", name, cfg.Control.String())
		child.Env, child.Stderr, child.WaitDelay = append(env, "YOID_SECRET="+cfg.Secret), stderr, exitGrace
		stdin, err := child.StdinPipe()
		if err == nil {
			child.Cancel = stdin.Close
			err = child.Start()
		}
		if err != nil {
			broken(err)
			lab.close()
			return nil, fmt.Errorf("cannot start an agent: %w", err)
		}
		cfg.Logger.Debug("agent started", "name", name, "pid", child.Process.Pid)
		lab.children.Go(func() {
			_ = child.Wait()
			broken(fmt.Errorf("agent %s ended early: %v", name, child.ProcessState))
		})
	}
	context.AfterFunc(wanted, func() { broken(nil) })
	return lab, nil
}

func (lab *localLab) close() {
	lab.dismiss()
	lab.children.Wait()
	_ = lab.server.Close()
}
