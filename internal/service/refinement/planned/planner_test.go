package planned

import (
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// place is that of member 0, with one child, so many links below the root.
type place struct {
	service.Tree
	depth  int
	parent wire.Node
}

func (p *place) IsRoot() bool                  { return p.depth == 0 }
func (p *place) Rootpath() []wire.Hop          { return make([]wire.Hop, p.depth+1) }
func (p *place) Neighbors() []service.Neighbor { return []service.Neighbor{{Parent: true}, {}} }

func (p *place) Parent() (service.Neighbor, bool) {
	return service.Neighbor{Contact: wire.Contact{Node: p.parent}}, p.depth > 0
}

// effects lists the frames and news of one type.
func effects[T any](s *service.Step) (found []T) {
	for _, e := range s.Effects {
		for _, what := range []any{e.Frame, e.News} {
			if t, ok := what.(T); ok {
				found = append(found, t)
			}
		}
	}
	return found
}

func run(s *service.Step, p *Planner, d time.Duration, sums wire.Sums) {
	for end := s.Now + d; s.Now < end; s.Now += time.Second {
		p.Tick(s, sums, wire.Reported{})
	}
}

func TestOnlyARootWithFarAndIdleLinksSurveys(t *testing.T) {
	for _, c := range []struct {
		depth, surveys int
		sums           wire.Sums
	}{{sums: wire.Sums{Far: true}, surveys: 1}, {sums: wire.Sums{Far: true}, depth: 1}, {}, {sums: wire.Sums{Far: true, Saturated: true}}} {
		s := &service.Step{Tree: &place{depth: c.depth}}
		if run(s, new(Planner), time.Hour, c.sums); len(effects[*wire.Survey](s)) != c.surveys { // its job never ends
			t.Errorf("want %+v", c)
		}
	}
}

func TestSomeSurveysAreFullAndEachIsBounded(t *testing.T) {
	s, p := &service.Step{Tree: new(place)}, new(Planner)
	for jobs := 0; jobs <= fullSurvey; {
		run(s, p, time.Second, wire.Sums{Far: true})
		p.Collect(make([]wire.Reported, maxPlanned/4))
		if !p.planAt.Running() && len(p.reports) > 0 || len(p.reports) > maxPlanned {
			t.Fatalf("it holds %d reports", len(p.reports))
		}
		if p.busy {
			p.Computed(s, new(Planning), wire.Sums{})
			jobs++
		}
	}
	for i, survey := range effects[*wire.Survey](s) {
		if survey.Full != (i%fullSurvey == 0) {
			t.Errorf("survey %d is %+v", i, survey)
		}
	}
}

func TestAPlanThatWasOvertakenIsThrownAway(t *testing.T) {
	for name, c := range map[string]struct {
		depths             []int
		took               time.Duration
		saturated, ordered bool
	}{
		"in time":            {ordered: true},
		"too late":           {took: planLifetime},
		"saturated":          {saturated: true},
		"the role has moved": {depths: []int{1}},
		"and has come back":  {depths: []int{1, 0}},
	} {
		tree, p := new(place), new(Planner)
		s := &service.Step{Tree: tree}
		run(s, p, planInterval, wire.Sums{Far: true})
		job := effects[service.Compute](s)[0].Job.(*Planning)
		job.orders = make([]wire.Order, 1)
		for _, tree.depth = range c.depths {
			run(s, p, time.Duration(len(c.depths)-1), wire.Sums{})
		}
		s.Now += c.took
		if p.Computed(s, job, wire.Sums{Saturated: c.saturated}); len(effects[*wire.Plan](s)) > 0 != c.ordered {
			t.Errorf("%s: want it ordered: %t", name, c.ordered)
		}
	}
}

func TestAFollowerReportsDistancesOnlyIfTheyMayBeNews(t *testing.T) {
	s, f := &service.Step{Tree: &place{depth: 2}}, new(Follower)
	var quotas []int
	for i, c := range []struct {
		measured   int
		full, told bool
	}{{0, false, true}, {0, false, false}, {5, false, true}, {5, true, true}, {5, false, false}} {
		quotas = append(quotas, f.Quota())
		f.Surveyed(s, &wire.Survey{Full: c.full}, wire.Reported{Distances: make([]wire.Distance, 1)}, c.measured)
		if f.PassReports(s); len(effects[*wire.Report](s)[i].Members[0].Distances) > 0 != c.told {
			t.Errorf("want %+v", c)
		}
	}
	if !slices.Equal(quotas, []int{12, 20, 28, 36, 36}) {
		t.Errorf("the quotas are %v", quotas)
	}
}

func TestAChildOfTheSourceFillsItsFrames(t *testing.T) {
	s, f := &service.Step{Tree: &place{depth: 1}}, new(Follower)
	f.Surveyed(s, new(wire.Survey), wire.Reported{}, 0)
	f.Relay(s, make([]wire.Reported, wire.MaxReported))
	held := len(effects[*wire.Report](s))
	s.Now += holdTime
	if f.PassReports(s); held != 1 || len(effects[*wire.Report](s)) != 2 {
		t.Errorf("%d frames at first, and %d in all", held, len(effects[*wire.Report](s)))
	}
}

func TestAFollowerChecksItsOrder(t *testing.T) {
	const target = 7
	root, other := &wire.Contact{Node: target}, &wire.Contact{Node: 1}
	for name, c := range map[string]struct {
		info            wire.Info
		parent, avoided wire.Node
		unplanned       bool
		probes, moves   int
	}{
		"in vain":           {info: wire.Info{Root: other}, probes: orderTries, moves: orderTries},
		"already there":     {parent: target},
		"an avoided parent": {avoided: target},
		"no longer planned": {unplanned: true},
		"in no tree":        {probes: orderTries},
		"a descendant":      {info: wire.Info{Root: other, BelowAsker: true}, probes: orderTries},
		"crowded":           {info: wire.Info{Root: other, Crowded: true}, probes: orderTries},
		"a lower class":     {info: wire.Info{Root: other, Class: -1}, probes: orderTries},
		"a lower source":    {info: wire.Info{Root: root, Class: -1}, probes: orderTries, moves: orderTries},
	} {
		s, f := &service.Step{Tree: &place{depth: 1, parent: c.parent}}, new(Follower)
		f.Ordered(s, &wire.Plan{Orders: []wire.Order{{Member: 9}, {Parent: *root, Depth: 3}}})
		if f.Deadline() != 3*stage {
			t.Errorf("it moves after %v", f.Deadline())
		}
		for ; s.Now < time.Minute; s.Now += stage / 2 {
			if f.Tick(s, !c.unplanned, c.avoided); !f.Awaits(0) {
				if s.Now < 3*stage {
					t.Fatalf("%s: it probes after %v", name, s.Now)
				}
				f.Answered(s, nil, 0)
				f.Answered(s, &service.Answer{Contact: *root, Info: &c.info}, 0)
			}
		}
		if probes, moves := len(effects[service.Probe](s)), len(effects[service.Move](s)); probes != c.probes || moves != c.moves {
			t.Errorf("%s: %d probes and %d moves", name, probes, moves)
		}
	}
}
