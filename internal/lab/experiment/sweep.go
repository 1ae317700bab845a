package experiment

import (
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const maxRuns = 10_000

// Variant is one run of a sweep.
type Variant struct {
	Scenario *Scenario
	// Swept holds the values that set it apart, but for the seed.
	Swept []Setting
	// Folder is its place within the sweep's folder.
	Folder string
}

var unfitForFolder = regexp.MustCompile(`[^\pL\pN.%-]+`)

// Sweep lists a run for every combination of the values in specs, such as
// "members=16,32", and for so many seeds from the scenario's on.
func (s *Scenario) Sweep(specs []string, seeds int) ([]Variant, error) {
	if seeds < 1 {
		return nil, fmt.Errorf("--seeds: give 1 or more, not %d", seeds)
	}
	variants := []Variant{{Scenario: s, Folder: "."}}
	var names []string
	for _, spec := range specs {
		name, list, _ := strings.Cut(spec, "=")
		name = normalKey(name)
		values := strings.FieldsFunc(list, func(r rune) bool { return r == ',' })
		switch {
		case len(values) == 0:
			return nil, fmt.Errorf("--sweep: %q is not of the form SETTING=A,B,C, such as members=16,32,64", spec)
		case name == "seed":
			return nil, fmt.Errorf("--sweep: for several seeds write --seeds %d", len(values))
		case slices.Contains(names, name):
			return nil, fmt.Errorf("--sweep: %s is swept twice; list all its values at once", name)
		}
		var err error
		if variants, err = multiply(variants, name, values); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	if seeds == 1 {
		return variants, nil
	}
	var values []string
	for i := range uint64(min(seeds, maxRuns+1)) {
		values = append(values, strconv.FormatUint(s.seed+i, 10))
	}
	return multiply(variants, "seed", values)
}

func multiply(variants []Variant, name string, values []string) (product []Variant, err error) {
	if len(variants)*len(values) > maxRuns {
		return nil, fmt.Errorf("a sweep may have at most %d runs; use fewer values or seeds", maxRuns)
	}
	for _, v := range variants {
		taken := map[string]bool{}
		for _, value := range values {
			value = strings.TrimSpace(value)
			scenario := *v.Scenario
			scenario.origins = maps.Clone(scenario.origins)
			if err := scenario.Set(name, value, "--sweep "+name); err != nil {
				return nil, err
			}
			folder := name + "=" + unfitForFolder.ReplaceAllString(value, "_")
			if taken[strings.ToLower(folder)] {
				return nil, fmt.Errorf("--sweep %s: %q repeats an earlier value; leave it out", name, value)
			}
			taken[strings.ToLower(folder)] = true
			next := Variant{&scenario, v.Swept, filepath.Join(v.Folder, folder)}
			if name != "seed" {
				next.Swept = append(slices.Clip(v.Swept), Setting{name, value})
			}
			product = append(product, next)
		}
	}
	return product, nil
}
