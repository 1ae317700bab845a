package refinement

import (
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestATrialEndsOnceItHasEnoughSamples(t *testing.T) {
	w := newWorld(0)
	trial := newTrial(w.Now)
	trial.sample(w.Step, w.NewLink(service.Reserve), 2*askedSamples, shortTrial)
	for i := range uint64(3 * trialSamples) {
		if early := trial.timer.Due(w.Now + time.Second); early != (i > 3*(trialSamples-1)) {
			t.Fatalf("before batch %d, it ends early: %t", i, early)
		}
		trial.note(w.Now, wire.Sample{Index: i}, byTrial)
		trial.note(w.Now+ms, wire.Sample{Index: i}, byTrial) // a copy
		trial.note(w.Now+5*ms, wire.Sample{Index: i}, byTree)
	}
	for i := range uint64(1000) {
		trial.note(w.Now, wire.Sample{Index: i}, int(i%2))
	}
	if leads := trial.leads(); !slices.Equal(leads, slices.Repeat([]time.Duration{5 * ms}, trialSamples)) || len(trial.sightings) != maxSightings {
		t.Errorf("%d sightings, with leads of %v", len(trial.sightings), leads)
	}
}

func TestASamplersWorkIsBounded(t *testing.T) {
	w := newWorld(0)
	for name, c := range map[string]struct {
		role                 service.Role
		links, asks, batches int
		after                time.Duration
		want                 int
	}{
		"one in two":       {role: service.Reserve, links: 1, asks: 1, batches: 10, want: 5},
		"asked twice":      {role: service.Reserve, links: 1, asks: 2, batches: 10, want: 5},
		"a long stream":    {role: service.Reserve, links: 1, asks: 1, batches: 1000, want: askedSamples},
		"many links":       {role: service.Reserve, links: 20, asks: 1, batches: 1, want: maxWatchers},
		"too late":         {role: service.Reserve, links: 1, asks: 1, batches: 10, after: longTrial + 1},
		"a tree link":      {role: service.Down, links: 1, asks: 1, batches: 10},
		"a service's link": {role: service.Private, links: 1, asks: 1, batches: 10},
	} {
		var p sampler
		for range c.links {
			k := w.NewLink(c.role)
			for range c.asks {
				p.serve(w.Now, k, 2)
			}
		}
		w.Now += c.after
		for i := range uint64(c.batches) {
			p.passed(w.Step, wire.Sample{Index: i})
		}
		if got := len(take[*wire.Sample](w)); got != c.want || p.check() != nil {
			t.Errorf("%s: %d samples, want %d", name, got, c.want)
		}
	}
}
