package report

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

// maxShown is how many variants get a curve and a tree of their own.
const maxShown = 16

type comparison struct {
	Title                    string
	Notes, Faults            []string
	Summary, Settings        Table
	Sweeps, Delays, OverTime []figure
	Details                  []detail
}

type detail struct {
	Name    string
	Drawing *treeDrawing
	Agents  Table
}

// Compare writes one page on all the runs, of which there must be some. A
// single run gets the page of Write.
func Compare(w io.Writer, sets []Set) error {
	variants := variantsOf(sets)
	if len(variants) == 1 && len(variants[0].runs) == 1 {
		return Write(w, variants[0].runs[0])
	}
	shown := variants[:min(len(variants), maxShown)]
	c := comparison{Title: cmp.Or(variants[0].runs[0].Setting("name"), "Runs compared"), Summary: Summary(sets), Settings: settingsTable(shown), Notes: notesOf(variants)}
	if len(shown) < len(variants) {
		c.Notes = append(c.Notes, fmt.Sprintf("distributions, timelines and trees show the first %d of %d variants", len(shown), len(variants)))
	}
	var faults []experiment.Span
	for _, v := range shown {
		first := v.runs[0]
		if first.Setting("name") != c.Title {
			c.Title = "Runs compared"
		}
		for _, f := range first.Faults {
			if !slices.Contains(c.Faults, f.Text) {
				faults, c.Faults = append(faults, f), append(c.Faults, f.Text)
			}
		}
		c.Details = append(c.Details, detail{v.name(), drawTree(first), agentTable(first)})
	}
	var err error
	for into, charts := range map[*[]figure][]chart{&c.Sweeps: sweepCharts(variants), &c.Delays: comparedDelays(shown), &c.OverTime: comparedTimes(shown, faults)} {
		if *into, err = drawAll(charts); err != nil {
			return err
		}
	}
	return pages.ExecuteTemplate(w, "compare.html", c)
}

// notesOf says of each note which variants have it, unless all do.
func notesOf(variants []*variant) (notes []string) {
	holders := map[string]int{}
	own := make([][]string, len(variants))
	for i, v := range variants {
		for _, r := range v.runs {
			for _, note := range r.Notes {
				if !slices.Contains(own[i], note) {
					own[i], holders[note] = append(own[i], note), holders[note]+1
				}
			}
		}
	}
	for i, v := range variants {
		for _, note := range own[i] {
			if holders[note] < len(variants) {
				notes = append(notes, v.name()+": "+note)
			} else if i == 0 {
				notes = append(notes, note)
			}
		}
	}
	return notes
}

// settingsTable has one column for all where the variants agree.
func settingsTable(variants []*variant) Table {
	t := Table{{"setting", "value"}}
	for _, name := range traits() {
		var values []string
		for _, v := range variants {
			values = append(values, trait(v.runs[0], name))
		}
		if len(slices.Compact(slices.Clone(values))) == 1 {
			if values[0] != "" {
				t = append(t, []string{name, values[0]})
			}
			continue
		}
		for i, v := range variants {
			t = append(t, []string{name + " (" + v.name() + ")", cmp.Or(values[i], "none")})
		}
	}
	return t
}

func comparedDelays(variants []*variant) []chart {
	lines := func(of func(*experiment.Quantiles) []float64) (lines []line) {
		for _, v := range variants {
			var all [][]float64
			for _, r := range v.runs {
				if q := of(&r.Quantiles); len(q) > 0 && (all == nil || len(q) == len(all[0])) {
					all = append(all, q)
				}
			}
			var mean []float64
			for _, q := range all {
				if mean == nil {
					mean = make([]float64, len(q))
				}
				for i := range q {
					mean[i] += q[i] / float64(len(all))
				}
			}
			lines = append(lines, quantileLine(v.name(), mean))
		}
		return lines
	}
	return []chart{
		cdf("Delivery delay", "ms, one way", lines(func(q *experiment.Quantiles) []float64 { return q.DeliveryMs })...),
		cdf("Tree delay over direct delay, by pair", "ratio", lines(func(q *experiment.Quantiles) []float64 { return q.Ratio })...),
	}
}

func comparedTimes(variants []*variant, faults []experiment.Span) []chart {
	over := func(title, yLabel string, of func(string, *experiment.Result) line) chart {
		var lines []line
		for _, v := range variants {
			lines = append(lines, of(v.name(), v.runs[0]))
		}
		return overTime(title, yLabel, faults, lines...)
	}
	by := func(value func(sample) (float64, bool)) func(string, *experiment.Result) line {
		return func(name string, r *experiment.Result) line { return timeLine(name, r, value) }
	}
	return []chart{
		over("Deliveries", "per second", deliveryRate),
		over("Mean delivery delay", "ms", by(meanDelay)),
		over("Stretch", "tree over direct", by(stretch)),
		over("Upload", "kbit/s per member", by(upload)),
	}
}

// sweepAxis is the setting that takes the most values, and those values.
func sweepAxis(variants []*variant) (axis string, values []string) {
	taken := map[string][]string{}
	for _, v := range variants {
		for _, s := range v.own {
			if !slices.Contains(taken[s.Name], s.Value) {
				taken[s.Name] = append(taken[s.Name], s.Value)
			}
			if len(taken[s.Name]) > len(values) {
				axis, values = s.Name, taken[s.Name]
			}
		}
	}
	slices.SortFunc(values, compareValues)
	return axis, values
}

func sweepCharts(variants []*variant) (charts []chart) {
	axis, values := sweepAxis(variants)
	if len(values) < 2 {
		return nil
	}
	// Even steps suit doubling values and words alike.
	ticks := make([]plot.Tick, len(values))
	for i, value := range values {
		ticks[i] = plot.Tick{Value: float64(i) + 0.5, Label: shorten(value)}
	}
	for _, m := range measures {
		c := chart{title: m.name, xLabel: axis, yLabel: m.name, xMax: float64(len(values)), xTicks: ticks}
		for _, v := range variants {
			own := slices.IndexFunc(v.own, func(s experiment.Setting) bool { return s.Name == axis })
			if own < 0 {
				continue
			}
			i := slices.IndexFunc(c.lines, func(l line) bool { return l.name == v.nameWithout(axis) })
			if i < 0 {
				i, c.lines = len(c.lines), append(c.lines, line{name: v.nameWithout(axis)})
			}
			c.lines[i].add(ticks[slices.Index(values, v.own[own].Value)].Value, v.estimate(m))
		}
		charts = append(charts, c)
	}
	return charts
}

func (l *line) add(x float64, e experiment.Estimate) {
	if e.Runs > 0 {
		l.points = append(l.points, plotter.XY{X: x, Y: e.Mean})
		l.margins = append(l.margins, struct{ Low, High float64 }{min(e.Margin, e.Mean), e.Margin}) // no figure is negative
	}
}
