package testbed

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/rendezvous"
)

// exitGrace is how long a dismissed agent may take to exit.
const exitGrace = 5 * time.Second

// Local is a rendezvous on loopback, and agents in child processes.
type Local struct {
	server   *rendezvous.Server
	whole    context.Context
	dismiss  context.CancelFunc
	children sync.WaitGroup
}

// StartLocal runs this program once for each agent, with the arguments that args
// gives and the secret in YOID_SECRET, and fills in the control group of cfg. The
// caller must call Close.
func StartLocal(ctx context.Context, cfg *Config, agents int, args func(name, control string) []string, stderr io.Writer) (*Local, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	lab := &Local{}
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
		child := exec.CommandContext(wanted, program, args(name, cfg.Control.String())...)
		child.Env, child.Stderr, child.WaitDelay = append(env, "YOID_SECRET="+cfg.Secret), stderr, exitGrace
		stdin, err := child.StdinPipe()
		if err == nil {
			child.Cancel = stdin.Close
			err = child.Start()
		}
		if err != nil {
			broken(err)
			lab.Close()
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

// Whole returns a context that ends, with the reason, when an agent has exited.
func (lab *Local) Whole() context.Context { return lab.whole }

// Close dismisses the agents and waits for them.
func (lab *Local) Close() {
	lab.dismiss()
	lab.children.Wait()
	_ = lab.server.Close()
}

// FollowParent is for an agent that StartLocal has started. It
// ends the context with standard input, which the parent holds
// open. Ctrl-C reaches the children too, but the parent still needs their reports.
func FollowParent(ctx context.Context) context.Context {
	signal.Ignore(os.Interrupt)
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		_, _ = io.Copy(io.Discard, os.Stdin)
	}()
	return ctx
}
