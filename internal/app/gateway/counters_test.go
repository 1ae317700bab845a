package gateway

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/island"
)

func TestOnlyChangedCountersAreLoggedAgain(t *testing.T) {
	var out strings.Builder
	counters := counterLog{log: slog.New(slog.NewTextHandler(&out, nil))}
	for i, step := range []struct {
		heard uint64 // by the second bridge
		links map[string]uint64
		lines int
		want  string
	}{
		{0, nil, 2, "bridge=mdns"},
		{0, map[string]uint64{"duplicate": 3}, 0, ""},
		{5, nil, 1, "heard=5"},
		{5, map[string]uint64{"too late": 1}, 1, "why.too_late=1"},
		{5, map[string]uint64{"too late": 1}, 0, ""},
	} {
		out.Reset()
		counters.write(island.Status{Bridges: []island.BridgeStatus{{Spec: "mdns"}, {Spec: "ssdp", Heard: step.heard}}}, step.links)
		if got := out.String(); strings.Count(got, "\n") != step.lines || !strings.Contains(got, step.want) {
			t.Errorf("step %d logged %q, want %d lines with %q", i, got, step.lines, step.want)
		}
	}
}
