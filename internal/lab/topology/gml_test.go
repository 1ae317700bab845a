package topology

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// square's direct edge from 7 to 40 is longer than the way round.
const square = `Creator "somebody"
graph [
  # a comment
  stats [ nodes 4 ]
  node [ id 7 label "Z&#252;rich [CH]" ]
  node [ id 3 ]
  node [ id 90 ]
  node [ id 40 ]
  edge [ source 7 target 3 dist 200 ]
  edge [ source 3 target 90 delay 2 ]
  edge [ Source 90 Target 40 dist 600.0 ]
  edge [ source 40 target 7 delay "9ms" ]
]
`

func TestGMLRoutesByShortestPath(t *testing.T) {
	network, err := parseGML(square)
	if err != nil {
		t.Fatal(err)
	}
	if d, route := network.Delay(0, 3), network.Route(0, 3); d != 6*time.Millisecond || !slices.Equal(route, []int{2, 1, 0}) {
		t.Errorf("delay %v by links %v", d, route)
	}
	if d := network.WithLastHop(time.Millisecond).Delay(0, 3); d != 8*time.Millisecond {
		t.Errorf("delay with last hops is %v", d)
	}
	if label := network.Label(0); label != "Zürich [CH]" {
		t.Errorf("label %q", label)
	}
}

func TestGMLEdgesWithoutLength(t *testing.T) {
	network, err := parseGML(`graph [
		node [ id 0 Latitude 0 Longitude 0 ] node [ id 1 lat 0 lon 90 ] node [ id 2 ]
		edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]`)
	if err != nil {
		t.Fatal(err)
	}
	const quarterOfEquator = 50 * time.Millisecond
	if d := network.Delay(0, 2).Round(time.Millisecond); d != 2*quarterOfEquator || !strings.HasPrefix(network.Notes[0], "1 of 2 edges") {
		t.Errorf("delay %v, notes %q", d, network.Notes)
	}
}

func TestBadGMLIsRefused(t *testing.T) {
	for _, c := range []struct{ old, replacement, want string }{
		{"target 3 ", "target 4 ", `line 9: no node has id "4"`},
		{"id 90", "id 3", "line 7: the node at line 6"},
		{"id 90", "", "line 7: the node has no id"},
		{"dist 200", "dist 200,5", "line 9: dist"},
		{"dist 200", "dist -1", "line 9: dist"},
		{"dist 200", "dist", `line 9: "dist" has no value`},
		{"id 40 ]", "id 40 ] node [ id 41 ]", "no path joins"},
		{"id 40 ]", "id 40 ] ]", "line 8: the graph ends here"},
		{"]\n]", "]", "line 2: this [ is never closed"},
		{`"9ms"`, `"9ms`, "line 12: a quotation mark"},
		{"stats [", strings.Repeat("a [ ", 100), "nested"},
		{"graph", "grape", "graph ["},
	} {
		if _, err := parseGML(strings.Replace(square, c.old, c.replacement, 1)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s as %.20s: got %v, want %q", c.old, c.replacement, err, c.want)
		}
	}
}
