package topology

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// roundTrips lists the network's delays as RTTs in ms, row by row.
func roundTrips(n *Network) []float64 {
	var rtts []float64
	for from := range n.Hosts() {
		for to := range n.Hosts() {
			rtts = append(rtts, float64(2*n.Delay(from, to))/1e6)
		}
	}
	return rtts
}

func TestMatrixAsPeopleHaveIt(t *testing.T) {
	want := []float64{0, 10.5, 1200, 11, 0, 30, 21, 31, 0}
	for name, text := range map[string]string{
		"commas":              "0,10.5,1200\n11,0,30\n21,31,0\n",
		"commas and spaces":   "0, 10.5, 1200\n11, 0, 30\n21, 31, 0",
		"tabs":                "0\t10.5\t1200\n11\t0\t30\n21\t31\t0\n",
		"aligned":             "   0  10.5  1.2e3\n  11\t   0    30 \n  21    31     0\n",
		"decimal commas":      "0;10,5;1.200\n11;0;30\n21;31;0\n",
		"spaced commas":       "0 10,5 1200\n11 0 30\n21 31 0\n",
		"quoted commas":       "0,\"10,5\",1200\n11,0,30\n21,31,0\n",
		"thousands":           "0,10.5,\"1,200\"\n11,0,30\n21,31,0\n",
		"spaced thousands":    "0;10,5;1\u202f200\n11;0;30\n21;31;0\n",
		"trailing separator":  "0,10.5,1200,\n11,0,30,\n21,31,0,\n",
		"one trailing":        "0,10.5,1200\n11,0,30,\n21,31,0\n",
		"all but one trail":   "0,10.5,1200,\n11,0,30,\n21,31,0\n",
		"diagonal":            "1,10.5,1200\n11,2,30\n21,31,3\n",
		"blank diagonal":      ",10.5,1200\n11,,30\n21,31,\n",
		"dashed diagonal":     "- 10.5 1200\n11 - 30\n21 31 -\n",
		"labels":              ",a,b,c\na,0,10.5,1200\nb,11,0,30\nc,21,31,0\n",
		"header only":         "a,b,c\n0,10.5,1200\n11,0,30\n21,31,0\n",
		"row labels only":     "Host 1\t0\t10.5\t1200\nHost 2\t11\t0\t30\nHost 3\t21\t31\t0\n",
		"labels of two words": "New York 0 10.5 1200\n\"San Jose\" 11 0 30\nOslo 21 31 0\n",
		"address labels":      "ip 10.0.0.1 10.0.0.2 10.0.0.3\n10.0.0.1 0 10.5 1200\n10.0.0.2 11 0 30\n10.0.0.3 21 31 0\n",
		"columns reordered":   "from,c,a,b\na,1200,0,10.5\nb,30,11,0\nc,0,21,31\n",
		"pandas":              ",0,1,2\n0,0,10.5,1200\n1,11,0,30\n2,21,31,0\n",
		"pandas, no index":    "0,1,2\n0,10.5,1200\n11,0,30\n21,31,0\n",
		"pandas, no header":   "0,0,10.5,1200\n1,11,0,30\n2,21,31,0\n",
		"R":                   "\"V1\" \"V2\" \"V3\"\n\"1\" 0 10.5 1200\n\"2\" 11 0 30\n\"3\" 21 31 0\n",
		"numbers as labels":   "AS,7018,174,3356\n7018,0,10.5,1200\n174,11,0,30\n3356,21,31,0\n",
		"title and footer":    "RTTs of 3 hosts, May\n\n;a;b;c\na;0;10.5;1200\n;;;\nb;11;0;30\nc;21;31;0\nSource: ping;;;\n",
		"title with a year":   "Latency 2024\n0 10.5 1200\n11 0 30\n21 31 0\n",
		"count first":         "3\n0 10.5 1200\n11 0 30\n21 31 0\n",
		"comment":             "# 1,2,3\n0,10.5,1200\n11,0,30\n21,31,0\n",
		"left margin":         ",0,10.5,1200\n,11,0,30\n,21,31,0\n",
		"units in cells":      "0ms,10.5 ms,1200ms\n11ms,0ms,30ms\n21ms,31ms,0ms\n",
	} {
		network, err := parseMatrix(text, 0)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := roundTrips(network); !slices.Equal(got, want) || network.Notes != nil {
			t.Errorf("%s: got %v with notes %q, want %v", name, got, network.Notes, want)
		}
	}
}

func TestSymmetricMatrixWithBlankDiagonalKeepsItsFirstRow(t *testing.T) {
	network, err := parseMatrix(",10,20\n10,,30\n20,30,\n", 0)
	if err != nil || network.Hosts() != 3 {
		t.Fatalf("got %v, %v", network, err)
	}
}

func TestMissingMeasurementIsNeverFree(t *testing.T) {
	for _, missing := range []string{"", "0", "-1", "NaN", "n/a"} {
		text := strings.ReplaceAll("0,10,X,X\nX,0,20,90\nX,20,0,30\nX,90,30,0\n", "X", missing)
		network, err := parseMatrix(text, 0)
		if err != nil {
			t.Fatalf("%q: %v", missing, err)
		}
		// A measured path stays as it is, even where a detour is shorter.
		want := []float64{0, 10, 30, 60, 10, 0, 20, 90, 30, 20, 0, 30, 60, 90, 30, 0}
		if got := roundTrips(network); !slices.Equal(got, want) {
			t.Errorf("%q: got %v, want %v", missing, got, want)
		}
		if want := "5 of 12 measurements are missing: filled 1 from the other direction and 4 by the shortest detour"; network.Notes[0] != want {
			t.Errorf("%q: note %q", missing, network.Notes)
		}
	}
}

func TestBadMatrixIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"":                                     "no rows of numbers",
		"title\n\n0,10,20\n10,0\n20,30,0\n":    "line 4 has 2 cells",
		"0,10\n10,0,30\n20,30,0\n":             "line 1 has 2 cells",
		"0,10,20\n10,0,30\n20,30,0,40\n":       "line 3 has 4 cells",
		"0,10,20\n10,0,30\n20\n":               "line 3 has 1 cells",
		"0,10,20,\n10,0,\n20,30,0,\n":          "line 2 has 3 cells",
		"0,10,20\n10,0,30\n":                   "2 rows of 3 values",
		"0,1O,20\n10,0,30\n20,30,0\n":          `line 1: value 2, "1O"`,
		"a,0,10,20\nb,10,0,30\nc,2O,3O,0\n":    `line 3: value 1, "2O"`,
		"#REF!,10,20\n10,0,30\n20,30,0\n":      `line 1: value 1, "#REF!"`,
		"0;10;20;x\n10;0;30;y\n20;30;0;z\n":    "every other column",
		"0,0.1\n0.2,0\n":                       "--unit s",
		"0,81000\n82000,0\n":                   "--unit us",
		"0;1,234\n2,345;0\n":                   `line 1: the comma in "1,234"`,
		"0;1,5\n2.5;0\n":                       "line 2: \"2.5\" has another decimal mark",
		"0,9,0\n9,0,0\n0,0,0\n":                "line 1 and line 3",
		"0,0\n0,0\n":                           "no measurement",
		"0,9,9\n9,0,1e30\n9,9,0\n":             "line 2: \"1e30\"",
		strings.Repeat("1,2\n", 4000):          "at most 3000 hosts",
		strings.Repeat("1,", 4000) + "\n1,2\n": "at most 3000 hosts",
	} {
		if _, err := parseMatrix(text, 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestLoadAppliesUnitAndKeepsLabels(t *testing.T) {
	path := filepath.Join(t.TempDir(), "rtt.csv")
	if err := os.WriteFile(path, []byte("\ufeffOslo;Köln\r\n0;0,25\r\n0,5;0\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	network, err := Load(path, time.Second)
	if err != nil {
		t.Fatal(err)
	}
	swapped := network.Subset([]int{1, 0})
	if got := roundTrips(swapped); !slices.Equal(got, []float64{0, 500, 250, 0}) || swapped.Label(0) != "Köln" {
		t.Errorf("got %v, label %q", got, swapped.Label(0))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(",a,b\na,0,5\nb,,0\n")
	f.Add("t\n0 1,5\n2 0\n")
	f.Add(square)
	f.Fuzz(func(t *testing.T, text string) {
		network, err := parseMatrix(text, 0)
		if looksLikeGML(text) {
			network, err = parseGML(text)
		}
		if err != nil {
			return
		}
		for host := 1; host < network.Hosts(); host++ {
			if d := network.Delay(host, 0); d <= 0 || d == unreachable {
				t.Fatalf("host %d has delay %v", host, d)
			}
		}
	})
}
