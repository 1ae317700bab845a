// Package testbed runs a scenario on real peers. Agents host the members, and a
// coordinator gives them orders and collects what they see.
//
// The two meet in the control group. Then each agent and the coordinator form a
// group of two, their line, so that no agent carries another's reports and a
// round trip between them bounds the offset of their clocks. All these groups,
// and that of the experiment, use the control group's rendezvous and secret.
package testbed

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/lab/experiment"
	"github.com/yoidnet/overlay/yoid"
)

const protocolVersion = 1

const (
	// beat is the time between hellos, between pings, and between reports.
	beat = 250 * time.Millisecond
	// An agent is lost after agentSilence without a word. It waits longer for the
	// coordinator, which it cannot outlive.
	agentSilence       = 15 * time.Second
	coordinatorSilence = 30 * time.Second
	// farewell is how long a last message may take.
	farewell = 2 * time.Second
)

// MaxAgents is the most that one coordinator takes.
const MaxAgents = 250

// Config is what agents and the coordinator have in common.
type Config struct {
	Control locator.URL
	Secret  string
	// Wait is how long the two sides wait for each other at the start.
	Wait time.Duration
	// IP is the local address. The default is that which leads to the rendezvous.
	IP     netip.Addr
	Logger *slog.Logger

	listen func(netip.AddrPort) (net.PacketConn, error) // nil for real sockets
	clock  func() time.Duration                         // nil for the host's
}

// message has one field set, besides the version.
type message struct {
	Version int

	// In the control group.
	Hello  *hello   `cbor:",omitempty"`
	Enlist *yoid.ID `cbor:",omitempty"`

	// On a line: each question with its answer, in the order of a run.
	Ping     *ping              `cbor:",omitempty"`
	Pong     *ping              `cbor:",omitempty"`
	Prepare  *prepare           `cbor:",omitempty"`
	Ready    *ready             `cbor:",omitempty"`
	Survey   *survey            `cbor:",omitempty"`
	Surveyed []time.Duration    `cbor:",omitempty"` // the round trip to each agent, or zero
	Begin    *time.Duration     `cbor:",omitempty"` // when, by the coordinator's clock
	Orders   []experiment.Order `cbor:",omitempty"`
	Report   *report            `cbor:",omitempty"`
	Halt     bool               `cbor:",omitempty"` // stop sending early
	Finish   bool               `cbor:",omitempty"`
	Dismiss  bool               `cbor:",omitempty"`
	Quit     string             `cbor:",omitempty"` // why the agent gives up
}

type hello struct{ Name, Build string }

type ping struct {
	Sent, Answered time.Duration // by the coordinator's clock and by the agent's
	Offset         time.Duration // the estimate so far
}

type prepare struct {
	Run      uint64
	Workload experiment.Workload
	// Members are this agent's, each with the delay to add toward every member.
	Members map[int][]time.Duration
}

type ready struct {
	Probe   []netip.AddrPort
	Members map[int][]netip.AddrPort
}

type survey struct {
	Probes  [][]netip.AddrPort // by agent
	Members [][]netip.AddrPort
}

// report is what is new. Its times are the agent's, less that of Begin.
type report struct {
	Run   uint64
	Until time.Duration
	Stays []*experiment.StayLog
	Quiet bool          // sending is over, and all of it is reported
	Late  time.Duration // the most by which the agent has missed an order's time
}

var errVersion = errors.New("it speaks another version of the control protocol; use the same yoidlab on every host")

func decode(data []byte) (*message, error) {
	var m message
	err := cbor.Unmarshal(data, &m)
	if m.Version != protocolVersion {
		return nil, errVersion
	}
	return &m, err
}

func send(ctx context.Context, group *yoid.Group, m message) error {
	m.Version = protocolVersion
	data, err := cbor.Marshal(m)
	if err != nil {
		return err
	}
	return group.Send(ctx, data)
}

// sendLast returns once the other end has the message, or seems gone.
func sendLast(group *yoid.Group, m message) {
	ctx, cancel := context.WithTimeout(context.Background(), farewell)
	defer cancel()
	if send(ctx, group, m) == nil {
		_ = group.Flush(ctx) // the other end would notice the silence
	}
}

// receive takes the next message from one peer, or fails after the silence.
func receive(ctx context.Context, line *yoid.Group, from yoid.ID, silence time.Duration) (*message, error) {
	patient, cancel := context.WithTimeout(ctx, silence)
	defer cancel()
	for {
		received, err := line.Receive(patient)
		switch {
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case errors.Is(err, context.DeadlineExceeded):
			return nil, fmt.Errorf("silent for %v", silence)
		case err != nil:
			return nil, err
		case received.From == from:
			return decode(received.Data)
		}
	}
}

// sleep is false if the context ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
