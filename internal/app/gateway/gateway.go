// Package gateway runs an island.Gateway for a command, with its log and its dashboard.
package gateway

import (
	"context"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/dashboard"
	"github.com/yoidnet/overlay/internal/app/session"
	"github.com/yoidnet/overlay/internal/host/meter"
	"github.com/yoidnet/overlay/island"
)

// Run joins a group and bridges a LAN into it, until ctx ends or a socket fails.
// It logs the counters at each interval, unless that is zero, and at the end.
func Run(ctx context.Context, membership session.Config, config island.Config, interval time.Duration) error {
	var gateway *island.Gateway
	membership.Group.AvoidInterface = config.Interface
	membership.Prepare = func(s *session.Session) (err error) {
		config.Name, config.Logger = s.Config.Name, s.Log.With("group", s.Config.Address.Name)
		if gateway, err = island.Start(s.Peer, s.Group, config); err == nil {
			watch(s, gateway)
		}
		return err
	}
	s, err := session.Join(ctx, membership)
	if err != nil {
		return err
	}
	defer s.Leave(ctx)
	counters := counterLog{log: config.Logger}
	report := func() { counters.write(gateway.Status(), s.Group.Stats().Datagrams.Dropped) }
	due := time.Tick(interval) // nil for zero
	return cli.Supervise(ctx, s.Failure, func(ctx context.Context) error {
		for {
			select {
			case <-due:
				report()
			case <-ctx.Done():
				gateway.Close()
				report()
				return nil
			}
		}
	})
}

// watch puts a gateway's bridges on the dashboard and in the metrics.
func watch(s *session.Session, gateway *island.Gateway) {
	read := func() dashboard.Gateway {
		status := gateway.Status()
		shown := dashboard.Gateway{Interface: status.Interface, State: string(status.State), Problem: status.Problem}
		for _, b := range status.Bridges {
			shown.Bridges = append(shown.Bridges, dashboard.Bridge{
				Spec: b.Spec, Heard: b.Heard, Sent: b.Sent, Received: b.Received, Resent: b.Resent, Dropped: b.Dropped,
			})
		}
		return shown
	}
	s.Panel.ShowGateway(read)
	s.Monitor.MeterGateway(read, meter.Text("group", s.Config.Address.Name), meter.Text("peer", s.Peer.ID().Short()))
}
