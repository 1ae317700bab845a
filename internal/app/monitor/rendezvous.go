package monitor

import (
	"context"

	"go.opentelemetry.io/otel/attribute"

	"github.com/yoidnet/overlay/internal/app/dashboard"
	"github.com/yoidnet/overlay/internal/host/meter"
	"github.com/yoidnet/overlay/rendezvous"
)

// WatchRendezvous reports a server for as long as the process runs.
func (m *Monitor) WatchRendezvous(server *rendezvous.Server) {
	read := func() dashboard.Rendezvous {
		s := server.Stats()
		return dashboard.Rendezvous{
			Address: server.Addr().String(), Groups: s.Groups, Requests: s.Requests, Forwarded: s.Forwarded,
			Refused: map[string]uint64{"wrong_secret": s.Denied, "wrong_token": s.BadToken, "full": s.Full, "malformed": s.Malformed},
			Cluster: append([]string{}, s.Cluster...),
		}
	}
	m.AddRendezvous(read)
	m.AddCheck(server.Err)
	observe(m, serverMetrics, read, attribute.String("address", server.Addr().String()))
}

var serverMetrics = []meter.Metric[dashboard.Rendezvous]{
	meter.Gauge("yoid.rendezvous.groups", "", "Groups filed at this server.",
		func(s dashboard.Rendezvous, p meter.Point) { p(float64(s.Groups)) }),
	meter.Counter("yoid.rendezvous.requests", "", "Calls from peers.",
		func(s dashboard.Rendezvous, p meter.Point) { p(float64(s.Requests)) }),
	meter.Counter("yoid.rendezvous.refusals", "", "Calls that were refused.",
		func(s dashboard.Rendezvous, p meter.Point) { p.Each("reason", s.Refused) }),
	meter.Counter("yoid.rendezvous.forwards", "", "Calls made to other servers of the cluster.",
		func(s dashboard.Rendezvous, p meter.Point) { p(float64(s.Forwarded)) }),
	meter.Gauge("yoid.rendezvous.cluster_size", "", "Live servers in the cluster, this one included.",
		func(s dashboard.Rendezvous, p meter.Point) { p(float64(max(len(s.Cluster), 1))) }),
}

func observe[S any](m *Monitor, metrics []meter.Metric[S], read func() S, labels ...attribute.KeyValue) {
	_, err := meter.Observe(m.providers.Meters.Meter("github.com/yoidnet/overlay/cmd"), metrics,
		func(_ context.Context, report func(S, ...attribute.KeyValue)) { report(read(), labels...) })
	if err != nil {
		m.log.Warn("some metrics are missing", "error", err)
	}
}
