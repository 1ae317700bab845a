package experiment

import (
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/topology"
)

func loadNetwork(t *testing.T, text string) *topology.Network {
	t.Helper()
	path := filepath.Join(t.TempDir(), "network")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	network, err := topology.Load(path, 0)
	if err != nil {
		t.Fatal(err)
	}
	return network
}

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-9*math.Abs(b) }

func TestTreeMetricsByHand(t *testing.T) {
	// One way: 0–1 10 ms, 0–2 20 ms, 1–2 15 ms. Host 1 sends, by way of 0.
	tree := largestTree(loadNetwork(t, "0,20,40\n20,0,30\n40,30,0"), []bool{false, true, false}, []int{noParent, 0, 0})
	got, q := tree.measure(new(directSum).of(tree))
	want := TreeMetrics{Stretch: 1.6, TreeDelayMs: 20, DirectMs: 12.5, RatioMean: 1.5, RatioP90: 2, RatioMax: 2, CostRatio: 1.2, Depth: 1, NeighborsMax: 2}
	if got != want || q.TreeMs[50] != 10 || q.TreeMs[51] != 30 {
		t.Errorf("got %+v, want %+v; tree delays %v", got, want, q.TreeMs)
	}
}

func TestRouterMetricsByHand(t *testing.T) {
	// A star of 10 ms spokes. Hosts 1 and 2 are children of host 0, so the spoke
	// of host 0 carries two copies.
	network := loadNetwork(t, `graph [ node [ id 0 ] node [ id 1 ] node [ id 2 ] node [ id 3 ]
		edge [ source 0 target 3 delay 10 ] edge [ source 1 target 3 delay 10 ] edge [ source 2 target 3 delay 10 ] ]`)
	tree := largestTree(network.WithLastHop(10*time.Millisecond), []bool{true, true, false, false}, []int{noParent, 0, 0, outside})
	got := tree.measureRouters()
	if !near(got.NetworkCostRatio, 40.0/30) || !near(got.MulticastCostRatio, 80.0/60) || !near(got.StressMean, 4.0/3) || got.StressMax != 2 {
		t.Errorf("got %+v", got)
	}
}

// The linear-time sums must agree with a walk over every pair, while members
// come and go and delays differ by direction.
func TestSumsAgreeWithEveryPair(t *testing.T) {
	const members = 30
	network, rng := topology.Internet(members, 1), rand.New(rand.NewPCG(1, 2))
	sends := make([]bool, members)
	for i := range sends {
		sends[i] = i%3 == 0
	}
	var direct directSum
	for range 20 {
		parent, order := slices.Repeat([]int{outside}, members), rng.Perm(members)[:10+rng.IntN(20)]
		parent[order[0]] = noParent
		for i := 1; i < len(order); i++ {
			parent[order[i]] = order[rng.IntN(i)]
		}
		var wantTree, wantDirect float64
		var walk func(sender, from, at int, ms float64)
		walk = func(sender, from, at int, ms float64) {
			wantTree, wantDirect = wantTree+ms, wantDirect+millis(network.Delay(sender, at))
			for _, next := range order {
				if next != from && (parent[next] == at || parent[at] == next) {
					walk(sender, at, next, ms+millis(network.Delay(at, next)))
				}
			}
		}
		tree := largestTree(network, sends, parent)
		var byPair float64
		delay := make([]time.Duration, members)
		for _, sender := range tree.senders() {
			walk(sender, sender, sender, 0)
			tree.delaysFrom(sender, delay)
			for _, member := range order {
				byPair += millis(delay[member])
			}
		}
		if got := direct.of(tree); !near(tree.delaySum(), wantTree) || !near(byPair, wantTree) || !near(got, wantDirect) {
			t.Fatalf("tree %v and %v, want %v; direct %v, want %v", tree.delaySum(), byPair, wantTree, got, wantDirect)
		}
	}
}

func TestLargestTreeLeavesOutLoopsAndSmallerTrees(t *testing.T) {
	tree := largestTree(nil, nil, []int{noParent, 2, 3, 1, noParent, 4, outside, 6, 6})
	if !slices.Equal(tree.order, []int{4, 5}) {
		t.Errorf("got %v", tree.order)
	}
}

func TestSettleTime(t *testing.T) {
	timeline := []Sample{{TimeS: 10, Stretch: 2}, {TimeS: 20, Stretch: 1.05}, {TimeS: 30, Stretch: 1.2}, {TimeS: 40, Stretch: 1.09}, {TimeS: 50, Stretch: 1}}
	if got := settleTime(timeline, 1, 15); got != 25 {
		t.Errorf("got %v", got)
	}
	if timeline[3].Members = 1; settleTime(timeline, 1, 15) != 35 {
		t.Error("a member outside the tree counts as settled")
	}
}

func TestHistogramAgreesWithSorting(t *testing.T) {
	var h histogram
	var values []float64
	rng := rand.New(rand.NewPCG(3, 4))
	for range 1000 {
		d := time.Duration(1e6 * math.Exp(3*rng.NormFloat64()))
		h.add(d)
		values = append(values, millis(d))
	}
	got := h.quantilesMs()
	for i, want := range quantiles(values) {
		if math.Abs(got[i]/want-1) > 0.005 {
			t.Errorf("percentile %d is %v, want %v", i, got[i], want)
		}
	}
}
