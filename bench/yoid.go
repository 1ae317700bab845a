package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

const (
	secret  = "benchmark"
	channel = "load"
	// datagramWindow is in bytes, and well within a neighbour's queue.
	datagramWindow = 128 << 10
	censusPause    = 200 * time.Millisecond
)

// yoidGroup runs Yoid through its public API, with default settings unless the
// trial says otherwise.
type yoidGroup struct {
	trial   trial
	network network
	server  net.Addr
	ids     []yoid.ID
	groups  []*yoid.Group
	moves   moveCounter
}

func startYoid(t trial, on network) (*yoidGroup, error) {
	conn, err := on().listenUDP()
	if err != nil {
		return nil, err
	}
	server, err := rendezvous.Listen(rendezvous.Config{Conn: conn})
	if err != nil {
		return nil, err
	}
	return &yoidGroup{trial: t, network: on, server: server.Addr()}, nil
}

func (y *yoidGroup) newPeer() (*yoid.Peer, error) {
	conn, err := y.network().listenUDP()
	if err != nil {
		return nil, err
	}
	cfg := yoid.Config{Conn: conn, Logger: slog.New(&y.moves)}
	if y.trial.System == yoidTelemetry {
		cfg.MeterProvider, cfg.TracerProvider = startTelemetry()
	}
	return yoid.NewPeer(cfg)
}

func (y *yoidGroup) url(name string) string { return fmt.Sprintf("yoid://%v/%s", y.server, name) }

func (y *yoidGroup) add(ctx context.Context, deliver func([]byte)) (sendFunc, error) {
	peer, err := y.newPeer()
	if err != nil {
		return nil, err
	}
	g, err := peer.Join(ctx, y.url("bench"), yoid.GroupConfig{
		Secret: secret, MaxNeighbors: y.trial.MaxNeighbors, RetainBytes: y.trial.RetainBytes, RetainFor: y.trial.RetainFor,
		Signed: y.trial.System == yoidSigned,
	})
	if err != nil {
		return nil, err
	}
	y.ids, y.groups = append(y.ids, peer.ID()), append(y.groups, g)
	if y.trial.System == yoidDatagrams {
		subscription, err := g.Subscribe(channel)
		if err != nil {
			return nil, err
		}
		go receiveAll(ctx, subscription.Receive, deliver)
		return func(b []byte) error { return g.SendDatagram(channel, b) }, nil
	}
	go receiveAll(ctx, g.Receive, deliver)
	return func(b []byte) error { return g.Send(ctx, b) }, nil
}

func receiveAll(ctx context.Context, receive func(context.Context) (yoid.Message, error), deliver func([]byte)) {
	for {
		m, err := receive(ctx)
		if err != nil {
			fatal(fmt.Errorf("receive: %w", err))
		}
		deliver(m.Data)
	}
}

// settle waits for the newcomers' walks, so that loads meet the tree at rest.
func (y *yoidGroup) settle(ctx context.Context) error {
	time.Sleep(censusPause)
	_, err := y.shape(ctx)
	return err
}

// shape waits until the members are one tree without foster links. It returns
// each member's parent, and -1 for the root.
func (y *yoidGroup) shape(ctx context.Context) ([]int, error) {
	index := map[yoid.ID]int{{}: -1}
	for i, id := range y.ids {
		index[id] = i
	}
	for ; ; time.Sleep(censusPause) {
		members, err := y.groups[0].Members(ctx)
		if err != nil {
			return nil, err
		}
		parents, placed := make([]int, len(y.ids)), 0
		for _, m := range members {
			if parents[index[m.ID]] = index[m.Parent]; index[m.Parent] >= 0 && !m.Foster {
				placed++
			}
		}
		if placed == len(parents)-1 {
			return parents, nil
		}
	}
}

func (y *yoidGroup) window(size int) int {
	if y.trial.System == yoidDatagrams {
		return datagramWindow / size
	}
	return 0
}

// moveCounter is a log handler that counts changes of parent.
type moveCounter struct{ atomic.Int64 }

func (c *moveCounter) Enabled(context.Context, slog.Level) bool { return true }
func (c *moveCounter) WithAttrs([]slog.Attr) slog.Handler       { return c }
func (c *moveCounter) WithGroup(string) slog.Handler            { return c }

func (c *moveCounter) Handle(_ context.Context, r slog.Record) error {
	if r.Message == string(event.Attached) {
		c.Add(1)
	}
	return nil
}
