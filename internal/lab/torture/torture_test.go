package torture

import (
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(800) // runs are short and keep little
	m.Run()
}

func check(t *testing.T, r Result) {
	t.Helper()
	if r.Violation != nil {
		t.Errorf("%v\nreplay: go run ./cmd/yoidlab torture --seeds 1 --seed %d --trace", r.Violation, r.Seed)
	}
}

func TestFirstSeeds(t *testing.T) {
	if testing.Short() { // as under the race detector, which is ten times slower
		RunAll(t.Context(), 1, 16, func(r Result) { check(t, r) })
		return
	}
	var total Counts
	RunAll(t.Context(), 1, 200, func(r Result) {
		check(t, r)
		total.Add(r.Counts)
	})
	for field, count := range reflect.ValueOf(total).Fields() {
		if count.IsZero() {
			t.Errorf("no seed had any %s", field.Name)
		}
	}
}

func TestSeedGivesTheSameRun(t *testing.T) {
	if testing.Short() {
		t.Skip("traces every frame")
	}
	digests := map[string]bool{}
	for _, seed := range []uint64{1, 2, 3, 4} {
		first, result := Digest(seed)
		second, _ := Digest(seed)
		digest := string(first)
		if digest != string(second) || digests[digest] {
			t.Errorf("seed %d gave two different traces, or that of another seed", seed)
		}
		digests[digest] = true
		if untraced := Run(seed); untraced.Counts != result.Counts {
			t.Errorf("tracing changed seed %d from %+v to %+v", seed, untraced.Counts, result.Counts)
		}
	}
}

func TestSummaryListsFailuresBySeed(t *testing.T) {
	var sum Summary
	for _, r := range []Result{{Seed: 9, Violation: new(Violation)}, {Seed: 1}, {Seed: 4, Violation: new(Violation)}} {
		r.Counts.Members = 2
		sum.Add(r)
	}
	if sum.Seeds != 3 || sum.Counts.Members != 6 || len(sum.Failed) != 2 || sum.Failed[0].Seed != 4 {
		t.Errorf("got %+v", sum)
	}
}

func TestTraceTailKeepsThePlan(t *testing.T) {
	lines := slices.Collect(strings.Lines(TraceTail(3, 5)))
	if len(lines) != planLines+1+5 || !strings.HasPrefix(lines[0], "seed 3:") || !strings.Contains(lines[planLines], "earlier lines") {
		t.Errorf("got %q", lines)
	}
}
