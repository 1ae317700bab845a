package torture

import (
	"reflect"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

// onceFailed lists every seed that ever showed a fault. Any change to the plan or
// the protocol gives a seed another run, so a fault also deserves a story of its
// own in internal/lab/sim.
var onceFailed = []uint64{
	1422, 3032, 4689, // an orphan waited for dead candidates
	86, 289, 572, 999, 1013, 1089, // a frame was handled after its link had closed
	4355,  // a new root merged into its own tree, on stale word of the old one
	6731,  // a child took the root role from a parent that had since merged
	3714,  // the checker took two loops for one
	21415, // the checker missed a second tree while the first had no root
}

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

func TestSeedsThatOnceFailed(t *testing.T) {
	if testing.Short() {
		t.Skip("each seed runs in one goroutine")
	}
	for _, seed := range onceFailed {
		check(t, Run(seed))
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
