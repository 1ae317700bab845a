package report

import (
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

func render(t *testing.T, result *experiment.Result) string {
	t.Helper()
	var page strings.Builder
	if err := Write(&page, result); err != nil {
		t.Fatal(err)
	}
	return page.String()
}

const markup = `<img src=x>`

func sampleResult() *experiment.Result {
	return &experiment.Result{
		Settings:  []experiment.Setting{{Name: "name", Value: markup}},
		Notes:     []string{markup},
		Tree:      []experiment.Node{{Host: 2, Parent: 9, LinkMs: 30, Label: markup}, {Host: 5, Parent: -1}, {Host: 9, Parent: 5, LinkMs: 10}},
		Senders:   []int{9},
		Quantiles: experiment.Quantiles{TreeMs: make([]float64, 101), Ratio: make([]float64, 101)},
		Timeline:  []experiment.Sample{{TimeS: 1, Members: 3, Stretch: 2}, {TimeS: 2, Members: 3, Stretch: 1, Delivered: 1}},
		Faults:    []experiment.Span{{Text: markup, FromS: 1, ToS: 1}},
	}
}

func checkSelfContained(t *testing.T, page string) {
	t.Helper()
	for _, unwanted := range []string{"<img", "<script", "<link", "href=", "url(", "ZgotmplZ", "NaN"} {
		if strings.Contains(page, unwanted) {
			t.Errorf("the page holds %s", unwanted)
		}
	}
}

func TestPageIsSelfContainedAndKeepsTextAsText(t *testing.T) {
	page := render(t, sampleResult())
	checkSelfContained(t, page)
	if charts, members := strings.Count(page, "<figure>"), strings.Count(page, "<circle"); charts != 6 || members != 3 || !strings.Contains(page, "&lt;img") {
		t.Errorf("%d charts and %d members, or the label is missing", charts, members)
	}
}

func TestMembersHangAtTheirDelay(t *testing.T) {
	members := drawTree(sampleResult()).Members
	leaf, root, middle := members[0], members[1], members[2]
	if leaf.Y-root.Y != 4*(middle.Y-root.Y) || leaf.Y <= root.Y || leaf.ParentY != middle.Y || !middle.Sends || leaf.Sends {
		t.Errorf("got %+v", members)
	}
}

func TestEmptyResultStillHasAPage(t *testing.T) {
	if page := render(t, &experiment.Result{}); strings.Contains(page, "<svg") || !strings.Contains(page, "Settings") {
		t.Error(page)
	}
}
