package experiment

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"
)

func simulate(t *testing.T, scenario string) *Result {
	t.Helper()
	result, err := mustPlan(t, scenario).Simulate(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// On idle links, what messages take and what the tree predicts are two
// measurements of the same thing.
func TestDeliveryDelayMatchesTheTree(t *testing.T) {
	const scenario = "network: internet\nhosts: 40,3-20\nsenders: 4\nduration: 6m"
	result := simulate(t, scenario)
	m := result.Metrics
	if len(result.Tree) != 19 || result.Tree[18].Host != 40 || len(result.Senders) != 4 || m.Lost != 0 || m.Sent < 4*300 {
		t.Fatalf("tree %v, senders %v, metrics %+v", result.Tree, result.Senders, m)
	}
	if math.Abs(m.DeliveryMs/m.TreeDelayMs-1) > 0.03 || math.Abs(m.UnicastMs/m.DirectMs-1) > 0.01 {
		t.Errorf("delivered in %.1f ms against %.1f, but the tree says %.1f against %.1f", m.DeliveryMs, m.UnicastMs, m.TreeDelayMs, m.DirectMs)
	}
	if m.ControlBitsPerS <= 0 || m.ControlBitsPerS > m.ControlBitsPerSMax {
		t.Errorf("control traffic %v, at most %v", m.ControlBitsPerS, m.ControlBitsPerSMax)
	}
	if !reflect.DeepEqual(result, simulate(t, scenario)) {
		t.Error("the same scenario gave another result")
	}
}

func TestFaultsTakeEffect(t *testing.T) {
	const group = "network: internet\nmembers: 10\nduration: 3m\nfaults:\n"
	members := func(want int) func(*Result) bool {
		return func(r *Result) bool { return len(r.Tree) == want }
	}
	lateThenHealthy := func(r *Result) bool { return r.Metrics.Late > 0 && r.Metrics.RecoveryS != nil && len(r.Tree) == 10 }
	for faults, holds := range map[string]func(*Result) bool{
		"- at 1m crash root":                                         members(9),
		"- at 1m leave 30% over 5s":                                  members(7),
		"- at 1m crash 4\n- at 90s join 3":                           members(9),
		"- at 1m crash root for 5s\n- at 70s leave 3 over 2s for 1s": members(10),
		"- at 1m pause 2 for 5s":                                     lateThenHealthy,
		"- at 1m partition 3 for 20s":                                lateThenHealthy,
		"- at 1m limit host 4 down 1kbit/s for 20s":                  lateThenHealthy,
		"- at 1m stop rendezvous\n- at 90s join 1\nabsent: 1":        members(9),
		"- at 1m partition host 1\n- at 70s partition host 2 for 1s": func(r *Result) bool {
			return r.Metrics.Detached == 1 && r.Metrics.Lost > 0 && r.Metrics.RecoveryS == nil &&
				!slices.ContainsFunc(r.Tree, func(n Node) bool { return n.Host == 1 })
		},
	} {
		if result := simulate(t, group+faults); !holds(result) {
			t.Errorf("%s: tree %v, metrics %+v", faults, result.Tree, result.Metrics)
		}
	}
}

func TestSimulateStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := mustPlan(t, "network: adsl").Simulate(ctx, func(float64) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
