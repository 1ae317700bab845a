package rules

import (
	"slices"
	"strings"
	"testing"
)

// layers runs from the top down. A package may depend only on layers below its
// own. Packages that are not listed are tools, which the engine must not use
// (see TestEngineIsPure).
var layers = [][]string{
	{"island"},
	{"yoid", "rendezvous", "internal/lab/torture", "internal/lab/experiment"},
	{"internal/host/locator", "internal/lab/sim"},
	{"internal/host/call"},
	{"transport", "internal/host/registry", "internal/engine"},
	{"internal/engine/tree"},
	{"hmtp", "internal/engine/probe", "internal/engine/nat"},
	{"internal/host/quicsocket"},
	{"internal/host/udpsocket"},
	{"internal/service/refinement"},
	{"internal/service/refinement/planned"},
	{"internal/service/census"},
	{"internal/service/flood", "internal/service/datagram", "internal/service/presence"},
	{"refine", "loopdetect", "internal/wire/signing"},
	{"internal/wire/event", "internal/wire/lanes"},
	{"internal/wire", "internal/wire/clock", "internal/wire/ring"},
}

// apart lists what a package must not link, even indirectly.
var apart = map[string][]string{
	"yoid": {
		"github.com/hashicorp/memberlist", "github.com/spf13/", "go.opentelemetry.io/otel/sdk",
		module + "internal/lab/sim", module + "internal/app/cli",
	},
	"island":           {"github.com/hashicorp/memberlist", "github.com/spf13/"},
	"transport":        {module + "hmtp", module + "internal/service/flood"},
	"rendezvous":       {module + "internal/engine", "github.com/spf13/"},
	"internal/lab/sim": {"github.com/quic-go/"},
}

func layer(name string) int {
	return slices.IndexFunc(layers, func(l []string) bool { return slices.Contains(l, name) })
}

func TestImportsPointDown(t *testing.T) {
	placed := 0
	for _, p := range goList(t, module+"...") {
		own := layer(p.name())
		if own >= 0 {
			placed++
		}
		for _, dep := range p.Deps {
			if theirs := layer(inModule(dep)); theirs >= 0 && theirs <= own {
				t.Errorf("%s depends on %s, which is not below it", p.name(), inModule(dep))
			}
			if slices.ContainsFunc(apart[p.name()], func(prefix string) bool { return strings.HasPrefix(dep, prefix) }) {
				t.Errorf("%s links %s", p.name(), dep)
			}
		}
	}
	if placed < len(layers) {
		t.Errorf("found only %d of the packages in layers", placed)
	}
}
