package testbed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yoidnet/overlay/yoid"
)

const (
	// The first pings come quickly, to fix the clock before the first run.
	firstPings       = 8
	firstPingSpacing = 20 * time.Millisecond
	maxAgentName     = 100
)

// Coordinator has a fixed set of agents, and runs plans on them one at a time.
type Coordinator struct {
	*station
	agents  []*remote // by name
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex // guards the agents and the run
	current *realRun
}

// remote is the coordinator's view of an agent.
type remote struct {
	hello
	id   yoid.ID
	line *yoid.Group

	offset offsetBounds
	lost   error
	part
}

// Gather waits for so many agents. The caller must call Close.
func Gather(ctx context.Context, cfg Config, agents int) (*Coordinator, error) {
	waiting, cancel := context.WithTimeout(ctx, cfg.Wait)
	defer cancel()
	station, err := connect(waiting, cfg, "coordinator")
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	c := &Coordinator{station: station}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	cfg.Logger.Info("waiting for agents", "count", agents, "control", cfg.Control.String())
	if err := c.gather(waiting, agents); err != nil {
		c.Close()
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	slices.SortStableFunc(c.agents, func(a, b *remote) int { return cmp.Compare(a.Name, b.Name) })
	return c, nil
}

func (c *Coordinator) gather(ctx context.Context, wanted int) error {
	seen := map[yoid.ID]bool{}
	for {
		var present []string
		settled := true
		c.locked(func() {
			c.agents = slices.DeleteFunc(c.agents, func(a *remote) bool { return a.lost != nil })
			for _, a := range c.agents {
				present, settled = append(present, a.Name), settled && a.offset.samples >= firstPings
			}
		})
		switch {
		case len(present) == wanted && settled:
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("only %d of %d agents came within %v %q: start each with the same --control and secret, check that UDP gets through, or raise --wait",
				len(present), wanted, c.Wait, present)
		case len(present) == wanted:
			sleep(ctx, firstPingSpacing)
			continue
		}
		received, err := c.control.Receive(ctx)
		if err != nil || seen[received.From] {
			continue
		}
		if m, err := decode(received.Data); err != nil {
			seen[received.From] = true
			c.Logger.Warn("a member of the control group cannot be an agent", "id", received.From.Short(), "error", err)
		} else if m.Hello != nil {
			seen[received.From] = true
			if err := c.enlist(ctx, received.From, *m.Hello, present); err != nil && ctx.Err() == nil {
				return err
			}
		}
	}
}

func (c *Coordinator) enlist(ctx context.Context, id yoid.ID, h hello, taken []string) (err error) {
	a := &remote{hello: h, id: id}
	if a.Name = strings.ToValidUTF8(h.Name[:min(len(h.Name), maxAgentName)], ""); a.Name == "" || slices.Contains(taken, a.Name) {
		a.Name += "#" + id.Short()
	}
	if a.line, err = c.joinLine(ctx, c.peer.ID(), id); err != nil {
		return err
	}
	c.locked(func() { c.agents = append(c.agents, a) })
	c.Logger.Info("agent enlisted", "name", a.Name, "build", a.Build)
	c.workers.Go(func() { c.listen(a) })
	c.workers.Go(func() { c.ping(a) })
	return send(ctx, c.control, message{Enlist: &id})
}

func (c *Coordinator) locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

func (c *Coordinator) ping(a *remote) {
	for pause, lost := firstPingSpacing, false; !lost && sleep(c.ctx, pause); {
		var offset time.Duration
		c.locked(func() {
			if offset, _ = a.offset.estimate(); a.offset.samples >= firstPings {
				pause = beat
			}
			lost = a.lost != nil
		})
		c.tell(a, message{Ping: &ping{Sent: c.clock(), Offset: offset}})
	}
}

// tell gives up on a line that is stuck, whose silence will show.
func (c *Coordinator) tell(a *remote, m message) {
	ctx, cancel := context.WithTimeout(c.ctx, agentSilence)
	defer cancel()
	_ = send(ctx, a.line, m)
}

func (c *Coordinator) listen(a *remote) {
	var err error
	for err == nil {
		var m *message
		if m, err = receive(c.ctx, a.line, a.id, agentSilence); err == nil {
			arrived := c.clock()
			c.locked(func() { err = c.handle(a, m, arrived) })
		}
	}
	if c.ctx.Err() != nil {
		return
	}
	c.Logger.Warn("agent lost", "name", a.Name, "error", err)
	c.locked(func() {
		if a.lost = err; c.current != nil {
			c.current.lose(a)
		}
	})
	sendLast(a.line, message{Dismiss: true}) // should it still run
}

func (c *Coordinator) handle(a *remote, m *message, arrived time.Duration) error {
	switch {
	case m.Quit != "":
		return errors.New(m.Quit)
	case m.Pong != nil:
		a.offset.add(m.Pong.Sent, m.Pong.Answered, arrived)
	case m.Ready != nil:
		a.ready = m.Ready
	case m.Surveyed != nil:
		a.rtts = m.Surveyed
	case m.Report != nil && c.current != nil && c.current.number == m.Report.Run:
		return c.current.record(a, m.Report)
	}
	return nil
}

// living lists the agents that are not lost.
func (c *Coordinator) living() []*remote {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.agents), func(a *remote) bool { return a.lost != nil })
}

func (c *Coordinator) tellAll(m message) {
	for _, a := range c.living() {
		c.tell(a, m)
	}
}

// Close dismisses the agents.
func (c *Coordinator) Close() {
	c.cancel()
	c.workers.Wait()
	for _, a := range c.living() {
		c.workers.Go(func() { sendLast(a.line, message{Dismiss: true}) })
	}
	c.workers.Wait()
	c.close()
}
