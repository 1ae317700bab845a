package monitor

import (
	"go.opentelemetry.io/otel/attribute"

	"github.com/yoidnet/overlay/internal/app/dashboard"
	"github.com/yoidnet/overlay/internal/host/meter"
)

// MeterGateway reports a gateway's metrics for as long as the process runs.
func (m *Monitor) MeterGateway(read func() dashboard.Gateway, labels ...attribute.KeyValue) {
	observe(m, gatewayMetrics, read, labels...)
}

var gatewayMetrics = []meter.Metric[dashboard.Gateway]{
	meter.Gauge("yoid.gateway.state", "", "Always 1; the label says whether the gateway is designated, on standby or waiting.",
		func(g dashboard.Gateway, p meter.Point) {
			p(1, meter.Text("interface", g.Interface), attribute.String("state", g.State))
		}),
	meter.Counter("yoid.gateway.datagrams", "", "Datagrams at each stage of a bridge.",
		perBridge(func(b dashboard.Bridge, p meter.Point) {
			p.Each("stage", map[string]uint64{"heard": b.Heard, "sent": b.Sent, "received": b.Received, "resent": b.Resent})
		})),
	meter.Counter("yoid.gateway.dropped_datagrams", "", "Datagrams that a bridge dropped.",
		perBridge(func(b dashboard.Bridge, p meter.Point) { p.Each("reason", b.Dropped) })),
}

func perBridge(read func(dashboard.Bridge, meter.Point)) func(dashboard.Gateway, meter.Point) {
	return func(g dashboard.Gateway, p meter.Point) {
		for _, b := range g.Bridges {
			read(b, p.With(meter.Text("bridge", b.Spec)))
		}
	}
}
