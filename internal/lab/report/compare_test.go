package report

import (
	"slices"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

func runWith(interval, seed string, medianMs float64, lost int) *experiment.Result {
	r := sampleResult()
	r.Kind, r.Metrics.DeliveryP50Ms, r.Metrics.Lost = experiment.Simulated, medianMs, lost
	r.Settings = append(r.Settings, experiment.Setting{Name: "interval", Value: interval}, experiment.Setting{Name: "seed", Value: seed})
	return r
}

func TestOnlySeedsArePooled(t *testing.T) {
	sets := []Set{
		{"a", []*experiment.Result{runWith("1s", "1", 1, 0), runWith("500ms", "1", 7, 0), runWith("1s", "2", 2, 1), runWith("1s", "3", 3, 0)}},
		{"b", []*experiment.Result{runWith("1s", "4", 0, 0)}},
	}
	var got []string
	for _, row := range Summary(sets)[1:] {
		got = append(got, strings.Join([]string{row[0], row[2], row[3], row[6]}, "|"))
	}
	if want := []string{"a, interval 500ms|1|7.0|0", "a, interval 1s|3|2.0 ± 2.5|1", "b|1|-|0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	median := sweepCharts(variantsOf(sets))[0]
	if l := median.lines[0]; len(median.lines) != 1 || median.xTicks[0].Label != "500ms" || l.points[0].Y != 7 || l.points[1].Y != 2 || l.margins[1].High < 2.4 {
		t.Errorf("got %+v", median)
	}
}

func TestComparisonKeepsTextAsText(t *testing.T) {
	var page strings.Builder
	if err := Compare(&page, []Set{{markup, []*experiment.Result{runWith(markup, "1", 1, 0), runWith("1s", "1", 2, 0)}}, {"b", []*experiment.Result{{}}}}); err != nil {
		t.Fatal(err)
	}
	checkSelfContained(t, page.String())
	if !strings.Contains(page.String(), ">&lt;img src=x&gt;</text>") {
		t.Error("the value is not on the axis")
	}
}

func TestLabelsDoNotCoverEachOther(t *testing.T) {
	r := &experiment.Result{Tree: []experiment.Node{{Host: 0, Parent: -1}, {Host: 1, Parent: 0, LinkMs: 0.1}, {Host: 2, Parent: 1, LinkMs: 50}}}
	if m := drawTree(r).Members; m[0].Label != "0" || m[1].Label != "" || m[2].Label != "2" {
		t.Errorf("got %+v", m)
	}
}
