package testbed

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/yoid"
)

// AgentConfig describes an agent.
type AgentConfig struct {
	Config
	Name string
	// Advertise is the address by which others know this host, if a NAT that
	// keeps ports stands before it.
	Advertise netip.Addr
	// MaxLanes is that of the members that it hosts.
	MaxLanes int
}

type agent struct {
	*station
	advertise netip.Addr
	maxLanes  int
	line      *yoid.Group
	offset    atomic.Int64 // of this clock, as the coordinator has it
	stage     *stage       // nil between runs
}

// Serve is an agent's life. It waits for a coordinator, hosts the members of
// its runs, and returns nil when dismissed or when ctx ends.
func Serve(ctx context.Context, cfg AgentConfig) (err error) {
	defer func() {
		if errors.Is(ctx.Err(), context.Canceled) {
			err = nil
		}
	}()
	waiting, cancel := context.WithTimeout(ctx, cfg.Wait)
	defer cancel()
	station, err := connect(waiting, cfg.Config, cfg.Name)
	if err != nil {
		return err
	}
	defer station.close()
	a := &agent{station: station, advertise: cfg.Advertise, maxLanes: cfg.MaxLanes}
	cfg.Logger.Info("joined; waiting for yoidlab run", "group", cfg.Control.Name, "name", cfg.Name, "address", a.IP)
	coordinator, err := a.apply(waiting, hello{cfg.Name, experiment.Build()})
	if err != nil {
		return err
	}
	joining, cancel := context.WithTimeout(ctx, coordinatorSilence)
	defer cancel()
	if a.line, err = a.joinLine(joining, coordinator, a.peer.ID()); err != nil {
		return err
	}
	err = a.obey(ctx, coordinator)
	a.finish(err != nil)
	if ctx.Err() != nil {
		sendLast(a.line, message{Quit: "it was told to stop"})
	} else if err != nil {
		sendLast(a.line, message{Quit: err.Error()})
	}
	return err
}

// apply says hello until a coordinator enlists this agent.
func (a *agent) apply(ctx context.Context, self hello) (yoid.ID, error) {
	var greeting sync.WaitGroup
	defer greeting.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	greeting.Go(func() {
		for pause := beat; send(ctx, a.control, message{Hello: &self}) == nil && sleep(ctx, pause); {
			pause = min(pause+beat/4, 8*beat) // every other agent hears it too
		}
	})
	for {
		received, err := a.control.Receive(ctx)
		if ctx.Err() != nil || errors.Is(err, yoid.ErrClosed) {
			return yoid.ID{}, fmt.Errorf("no coordinator took this agent within %v: start yoidlab run with the same --control, or raise --wait", a.Wait)
		}
		if m, err := decode(received.Data); err == nil && m.Enlist != nil && *m.Enlist == a.peer.ID() {
			return received.From, nil
		}
	}
}

func (a *agent) obey(ctx context.Context, coordinator yoid.ID) error {
	for {
		m, err := receive(ctx, a.line, coordinator, coordinatorSilence)
		switch {
		case err != nil:
			return fmt.Errorf("lost the coordinator: %w", err)
		case m.Dismiss:
			a.Logger.Info("dismissed")
			return nil
		case m.Ping != nil:
			a.offset.Store(int64(m.Ping.Offset))
			err = send(ctx, a.line, message{Pong: &ping{Sent: m.Ping.Sent, Answered: a.clock()}})
		case m.Prepare != nil:
			a.finish(false)
			if a.stage, err = newStage(a, m.Prepare); err == nil {
				a.Logger.Info("hosting members", "count", len(m.Prepare.Members))
			}
		case m.Finish:
			a.finish(false)
		case a.stage != nil:
			err = a.stage.handle(m)
		}
		if err != nil {
			return err
		}
	}
}

func (a *agent) finish(early bool) {
	if a.stage != nil {
		a.stage.close(early)
		a.stage = nil
	}
}

// addresses lists those by which others may know a socket.
func (a *agent) addresses(local netip.AddrPort) []netip.AddrPort {
	if a.advertise.IsValid() {
		return []netip.AddrPort{local, netip.AddrPortFrom(a.advertise, local.Port())}
	}
	return []netip.AddrPort{local}
}

// coordinatorTime reads the coordinator's clock.
func (a *agent) coordinatorTime() time.Duration { return a.clock() - time.Duration(a.offset.Load()) }
