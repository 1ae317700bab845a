package batch

import (
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

func newBatch(t *testing.T, sweep string) (*Batch, error) {
	t.Helper()
	scenario := experiment.NewScenario()
	for name, value := range map[string]string{"network": "waxman", "duration": "20s", "join-over": "1s"} {
		if err := scenario.Set(name, value, "the test"); err != nil {
			t.Fatal(err)
		}
	}
	if err := scenario.AddFault("at 10s crash 3", "the test"); err != nil {
		t.Fatal(err)
	}
	return New(scenario, Config{Sweeps: []string{sweep}, Seeds: 1, Plan: (*experiment.Scenario).Plan})
}

func TestOneImpossibleVariantRefusesTheBatch(t *testing.T) {
	if _, err := newBatch(t, "members=6,2"); err == nil || !strings.Contains(err.Error(), "in the run") {
		t.Errorf("got %v", err)
	}
}

func TestEachVariantIsSimulated(t *testing.T) {
	b, err := newBatch(t, "members=5,6")
	if err != nil {
		t.Fatal(err)
	}
	var steps atomic.Int64
	if err := b.Simulate(t.Context(), func(n int) { steps.Add(int64(n)) }); err != nil {
		t.Fatal(err)
	}
	if got := steps.Load(); len(b.Results()) != 2 || got <= StepsPerRun || got > 2*StepsPerRun {
		t.Errorf("%d results after %d steps", len(b.Results()), got)
	}
}

func TestALostAgentEndsTheBatchAndKeepsItsResults(t *testing.T) {
	b, err := newBatch(t, "members=5,6,7")
	if err != nil {
		t.Fatal(err)
	}
	agents := []experiment.Agent{{Name: "whole"}, {Name: "gone", LostAtS: new(1.0)}, {Name: "too late"}}
	err = b.RunOn(t.Context(), slog.New(slog.DiscardHandler), func(*experiment.Plan, *experiment.Folder) (*experiment.Result, error) {
		result := &experiment.Result{Agents: agents[:1], Notes: []string{"the same"}}
		agents = agents[1:]
		return result, nil
	})
	if err != nil || len(b.Results()) != 2 || !slices.Equal(b.LostAgents(), []string{"gone"}) || len(b.Notes()) != 1 {
		t.Errorf("%d results, lost %q, notes %q: %v", len(b.Results()), b.LostAgents(), b.Notes(), err)
	}
}
