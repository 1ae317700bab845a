package main

import (
	"github.com/yoidnet/overlay/internal/app/dashboard"
	"github.com/yoidnet/overlay/internal/host/meter"
	"github.com/yoidnet/overlay/island"
)

// watchGateway puts a gateway's bridges on the dashboard and in the metrics.
func (s *session) watchGateway(group string, gateway *island.Gateway) {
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
	s.panel.ShowGateway(read)
	s.monitor.MeterGateway(read, meter.Text("group", group), meter.Text("peer", s.peer.ID().Short()))
}
