package report

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/yoidnet/overlay/internal/lab/placement"
)

// Sites lists where each rule puts the relays.
func Sites(r *placement.Result) Table {
	t := Table{{"relay", "greedy: host", "mean delay, ms"}}
	if r.Fanout != nil {
		t[0] = append(t[0], "highest fan-out: host", "links", "mean delay, ms")
	}
	name := func(s placement.Site) string {
		return strings.TrimSuffix(fmt.Sprintf("%d (%s)", s.Host, s.Label), " ()")
	}
	for i, site := range r.Greedy {
		row := []string{strconv.Itoa(i + 1), name(site), fmt.Sprintf("%.2f", site.MeanMs)}
		if r.Fanout != nil {
			row = append(row, name(r.Fanout[i]), strconv.Itoa(r.Fanout[i].Links), fmt.Sprintf("%.2f", r.Fanout[i].MeanMs))
		}
		t = append(t, row)
	}
	return t
}

// Rules gives each rule's cost over the greedy rule's, with all the relays.
func Rules(r *placement.Result) Table {
	t := Table{{"distance", "members", "random / greedy"}}
	if r.Fanout != nil {
		t[0] = append(t[0], "highest fan-out / greedy", "in the thesis")
	}
	for _, c := range r.Comparisons {
		row := []string{c.Distance, c.Layout, c.Random[r.Relays-1].Text(2)}
		if r.Fanout != nil {
			row = append(row, c.Fanout[r.Relays-1].Text(2), c.Thesis)
		}
		t = append(t, row)
	}
	return t
}

// Placement writes the page of a placement study on the named network.
func Placement(w io.Writer, network string, r *placement.Result) error {
	var charts []chart
	for _, c := range r.Comparisons {
		lines := []line{{name: "highest fan-out"}, {name: "random"}}
		for k := range r.Relays {
			if lines[1].add(float64(k+1), c.Random[k]); c.Fanout != nil {
				lines[0].add(float64(k+1), c.Fanout[k])
			}
		}
		charts = append(charts, chart{
			title: "Members " + c.Layout + ", by " + c.Distance, xLabel: "relays", yLabel: "cost over greedy",
			lines: lines, xMax: float64(r.Relays) + 0.5, yMin: 1,
		})
	}
	figures, err := drawAll(charts)
	if err != nil {
		return err
	}
	return pages.ExecuteTemplate(w, "placement.html", struct {
		*placement.Result
		Title        string
		Sites, Rules Table
		Charts       []figure
	}{r, "Relays on " + network, Sites(r), Rules(r), figures})
}
