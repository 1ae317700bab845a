package experiment

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestArrivalsArePoissonAndStaysPareto(t *testing.T) {
	const n = 3000
	plan := mustPlan(t, "network: waxman\nmembers: 3001\nabsent: 3000\nduration: 24h\nfaults: [at 1m arrive 3000 over 3000s stay 30s shape 2 crash 25%]")
	var gaps, stays []float64
	arrived, last, crashes := map[int]time.Duration{}, time.Minute, 0.0
	for _, s := range plan.steps[1:] {
		if s.fault.action == arrive {
			gaps, arrived[s.members[0]], last = append(gaps, (s.at-last).Seconds()), s.at, s.at
			continue
		}
		if stays = append(stays, (s.at - arrived[s.members[0]]).Seconds()); s.fault.action == crash {
			crashes++
		}
	}
	above := func(values []float64, x float64) float64 {
		return float64(len(slices.DeleteFunc(slices.Clone(values), func(v float64) bool { return v < x }))) / n
	}
	for what, shares := range map[string][2]float64{
		"gaps over 1 s": {above(gaps, 1), math.Exp(-1)}, "gaps over 2 s": {above(gaps, 2), math.Exp(-2)},
		"stays over 30 s": {above(stays, 30), 1}, "stays over 60 s": {above(stays, 60), 1.0 / 4}, "stays over 120 s": {above(stays, 120), 1.0 / 16},
		"crashes": {crashes / n, 0.25},
	} {
		if math.Abs(shares[0]-shares[1]) > 0.025 {
			t.Errorf("%s: %.3f, want %.3f", what, shares[0], shares[1])
		}
	}
}

func TestAFaultComesBeforeADrawnDeparture(t *testing.T) {
	plan := mustPlan(t, "network: adsl\nabsent: 1\nfaults: [at 2m arrive 1 stay 2m shape 100, at 3m crash host 5, at 190s join 1]")
	var changes []Change
	for d := plan.NewDirector(); len(d.cues) > 0; {
		for _, order := range d.Advance(nil) {
			if order.Member == 5 && order.Do != SetAccess {
				changes = append(changes, order.Do)
			}
		}
	}
	if want := []Change{Start, Crash, Start}; !slices.Equal(changes, want) {
		t.Errorf("got %v, want %v", changes, want)
	}
}
