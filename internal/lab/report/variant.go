package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

// Set is the runs of one folder. Those that differ only in their seed are pooled.
type Set struct {
	Name    string
	Results []*experiment.Result
}

// variant is the runs of one set that differ only in their seed.
type variant struct {
	set string
	// own are the settings that tell it from the others in its set.
	own  []experiment.Setting
	runs []*experiment.Result // by seed
}

// traits names what can tell two runs apart, besides the seed.
func traits() []string {
	names := slices.DeleteFunc(experiment.SettingNames(), func(name string) bool { return name == "seed" })
	return append(names, "fault", "kind", "agents", "build")
}

func trait(r *experiment.Result, name string) string {
	switch {
	case name == "kind":
		return string(r.Kind)
	case name == "build":
		return r.Build
	case name == "agents" && r.Kind == experiment.Real:
		return strconv.Itoa(len(r.Agents))
	case name == "network" && r.Kind == experiment.Real:
		return cmp.Or(r.Emulated, "the agents' own")
	}
	return r.Setting(name)
}

func variantsOf(sets []Set) (all []*variant) {
	for _, set := range sets {
		var variants []*variant
		byTraits, differing := map[string]*variant{}, differences(set.Results)
		for _, r := range set.Results {
			var own []experiment.Setting
			for _, name := range differing {
				own = append(own, experiment.Setting{Name: name, Value: trait(r, name)})
			}
			key := fmt.Sprintf("%q", own)
			if byTraits[key] == nil {
				byTraits[key] = &variant{own: own}
				variants = append(variants, byTraits[key])
			}
			byTraits[key].runs = append(byTraits[key].runs, r)
		}
		// A sweep's own values leave out the defaults that follow from them.
		swept := map[string]bool{}
		for _, v := range variants {
			slices.SortStableFunc(v.runs, func(a, b *experiment.Result) int { return compareValues(a.Setting("seed"), b.Setting("seed")) })
			swept[fmt.Sprintf("%q", v.runs[0].Swept)] = true
		}
		for _, v := range variants {
			if len(sets) > 1 {
				v.set = set.Name
			}
			if len(swept) == len(variants) && v.runs[0].Swept != nil {
				v.own = v.runs[0].Swept
			}
		}
		slices.SortStableFunc(variants, func(a, b *variant) int {
			return slices.CompareFunc(a.own, b.own, func(a, b experiment.Setting) int { return compareValues(a.Value, b.Value) })
		})
		all = append(all, variants...)
	}
	return all
}

func differences(results []*experiment.Result) []string {
	return slices.DeleteFunc(traits(), func(name string) bool {
		return !slices.ContainsFunc(results, func(r *experiment.Result) bool { return trait(r, name) != trait(results[0], name) })
	})
}

// compareValues puts amounts in order of size, before any other text.
func compareValues(a, b string) int {
	x, isX := experiment.Magnitude(a)
	y, isY := experiment.Magnitude(b)
	switch {
	case isX && isY:
		return cmp.Compare(x, y)
	case isX:
		return -1
	case isY:
		return 1
	}
	return cmp.Compare(a, b)
}

// nameWithout leaves out the setting that a chart has on its axis.
func (v *variant) nameWithout(setting string) string {
	var words []string
	if v.set != "" {
		words = append(words, v.set)
	}
	for _, s := range v.own {
		if s.Name != setting {
			words = append(words, s.Name+" "+cmp.Or(s.Value, "none"))
		}
	}
	return strings.Join(words, ", ")
}

func (v *variant) name() string { return cmp.Or(v.nameWithout(""), "all runs") }

// total marks a count that a table adds up, since a rounded mean could hide it.
const total = -1

// measure is a figure by which runs are compared.
type measure struct {
	name     string
	decimals int // or total
	of       func(*experiment.Metrics) (value float64, known bool)
}

func positive(value float64) (float64, bool) { return value, value > 0 }

var measures = []measure{
	{"median delay, ms", 1, func(m *experiment.Metrics) (float64, bool) { return positive(m.DeliveryP50Ms) }},
	{"p99 delay, ms", 1, func(m *experiment.Metrics) (float64, bool) { return positive(m.DeliveryP99Ms) }},
	{"stretch", 2, func(m *experiment.Metrics) (float64, bool) { return positive(m.Stretch) }},
	{"lost", total, func(m *experiment.Metrics) (float64, bool) { return float64(m.Lost), true }},
	{"switches per member", 2, func(m *experiment.Metrics) (float64, bool) { return m.SwitchesPerMember, true }},
	{"upload, kbit/s", 1, func(m *experiment.Metrics) (float64, bool) { return positive(m.UploadBitsPerS / 1000) }},
	{"control, kbit/s", 2, func(m *experiment.Metrics) (float64, bool) { return positive(m.ControlBitsPerS / 1000) }},
}

func (v *variant) estimate(m measure) experiment.Estimate {
	var values []float64
	for _, r := range v.runs {
		if value, known := m.of(&r.Metrics); known {
			values = append(values, value)
		}
	}
	return experiment.EstimateOf(values)
}

// Summary has a row of means, with their 95% confidence intervals, for each
// variant in the sets.
func Summary(sets []Set) Table {
	t := Table{{"variant", "kind", "runs"}}
	for _, m := range measures {
		t[0] = append(t[0], m.name)
	}
	for _, v := range variantsOf(sets) {
		row := []string{v.name(), string(v.runs[0].Kind), strconv.Itoa(len(v.runs))}
		for _, m := range measures {
			if e := v.estimate(m); m.decimals == total {
				row = append(row, fmt.Sprintf("%.0f", e.Mean*float64(e.Runs)))
			} else {
				row = append(row, e.Text(m.decimals))
			}
		}
		t = append(t, row)
	}
	return t
}
