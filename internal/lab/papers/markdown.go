package papers

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

// Markdown is the results of Run as two tables: quality, and settling.
func (t *Table) Markdown() string {
	var page strings.Builder
	line := func(cells ...string) { fmt.Fprintf(&page, "| %s |\n", strings.Join(cells, " | ")) }
	header := func(cells ...string) {
		line(cells...)
		fmt.Fprintf(&page, "|%s\n", strings.Repeat("---|", len(cells)))
	}
	columns := []string{"case", "published"}
	for _, policy := range t.Policies {
		columns = append(columns, "`"+policy+"`")
	}
	header(columns...)
	for i, r := range t.rows {
		cells := []string{t.titles[i], r.published}
		for p := range t.Policies {
			cells = append(cells, r.cell(t.runs(i, p))+t.runs(i, p).trouble())
		}
		line(cells...)
	}
	page.WriteString("\n")
	header("case", "policy", "seconds to settle", "switches per member", "most by one member", "switches once settled", "control bit/s per member")
	for i := range t.rows {
		for p := range t.Policies {
			r := t.runs(i, p)
			line(t.titles[i], columns[2+p],
				r.mean("%.0f", func(m *metrics) float64 { return m.SettleS }),
				r.mean("%.2f", func(m *metrics) float64 { return m.SwitchesPerMember }),
				r.mean("%.1f", func(m *metrics) float64 { return float64(m.SwitchesMax) }),
				r.mean("%.1f", func(m *metrics) float64 { return float64(m.SwitchesSettled) }),
				r.mean("%.0f", func(m *metrics) float64 { return m.ControlBitsPerS }))
		}
	}
	fmt.Fprintf(&page, "\nMeans over seeds 1 to %d, with %s jitter. Lost messages are totals.\n", t.Seeds, cmp.Or(t.Jitter, "no"))
	return page.String()
}

type metrics = experiment.Metrics

// runs is one case under one policy, by seed.
type runs []*experiment.Result

func (t *Table) runs(row, policy int) runs {
	return t.results[(row*len(t.Policies)+policy)*t.Seeds:][:t.Seeds]
}

func (r runs) sum(of func(*metrics) float64) (sum float64) {
	for _, result := range r {
		sum += of(&result.Metrics)
	}
	return sum
}

func (r runs) mean(format string, of func(*metrics) float64) string {
	return fmt.Sprintf(format, r.sum(of)/float64(len(r)))
}

func (r runs) where(keep func(*experiment.Result) bool) runs {
	return slices.DeleteFunc(slices.Clone(r), func(result *experiment.Result) bool { return !keep(result) })
}

// trouble keeps a good-looking figure from hiding a broken run.
func (r runs) trouble() string {
	text := fmt.Sprintf(", %.0f lost", r.sum(func(m *metrics) float64 { return float64(m.Lost) }))
	if refused := r.sum(func(m *metrics) float64 { return float64(m.Refused) }); refused > 0 {
		text += fmt.Sprintf(", %.0f refused by push-back", refused)
	}
	if split := r.where(func(result *experiment.Result) bool { return result.Metrics.Detached > 0 }); len(split) > 0 {
		text += fmt.Sprintf(", %d runs ended with members outside the tree", len(split))
	}
	return text
}

func (r runs) delays() string {
	return r.mean("stretch %.2f", func(m *metrics) float64 { return m.Stretch }) +
		r.mean(", mean ratio %.2f", func(m *metrics) float64 { return m.RatioMean }) +
		r.mean(", p90 %.2f", func(m *metrics) float64 { return m.RatioP90 }) +
		r.mean(", cost %.2f × MST", func(m *metrics) float64 { return m.CostRatio })
}

func (r runs) routers() string {
	r = r.where(func(result *experiment.Result) bool { return result.Metrics.RouterMetrics != nil })
	return r.mean("network cost %.2f × IP multicast", func(m *metrics) float64 { return m.NetworkCostRatio }) +
		r.mean(", mean ratio %.2f", func(m *metrics) float64 { return m.RatioMean }) +
		r.mean(", worst %.1f", func(m *metrics) float64 { return m.RatioMax }) +
		r.mean(", worst link stress %.1f", func(m *metrics) float64 { return float64(m.StressMax) })
}

// stream gives the thesis's figure, from the links' delays, and then what
// messages really took, queues included.
func (r runs) stream() string {
	return r.mean("%.2f × unicast", func(m *metrics) float64 { return m.Stretch }) +
		r.mean(" (%.0f ms", func(m *metrics) float64 { return m.TreeDelayMs }) +
		r.mean(" against %.0f ms)", func(m *metrics) float64 { return m.DirectMs }) +
		r.mean(", delivered in %.0f ms", func(m *metrics) float64 { return m.DeliveryMs })
}

// repair counts only the runs in which the member on ADSL was overloaded, since
// the others had nothing to repair.
func (r runs) repair() string {
	const adslHost, parentAndTwoChildren = 3, 3
	overloaded := r.where(func(result *experiment.Result) bool {
		return result.Metrics.Late > 0 || slices.ContainsFunc(result.Tree, func(n experiment.Node) bool {
			return n.Host == adslHost && n.PeakNeighbors >= parentAndTwoChildren
		})
	})
	text := fmt.Sprintf("overloaded in %d of %d runs", len(overloaded), len(r))
	if repaired := overloaded.where(func(result *experiment.Result) bool { return result.Metrics.RecoveryS != nil }); len(repaired) > 0 {
		text += fmt.Sprintf(", %d of them repaired", len(repaired)) + repaired.mean(" in %.1f s", func(m *metrics) float64 { return *m.RecoveryS })
	} else if len(overloaded) > 0 {
		text += ", never repaired"
	}
	return text
}
