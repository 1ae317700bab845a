package refine

import (
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

// The members of a detour.
const root, parent, self, other = 1, 2, 3, 4

// detour is a member whose data crosses two long links, although the root, which
// sends, is near and has room. The root's other child is near too, and has none.
func detour() *Snapshot {
	top := Step{ID: root, Members: 4, Rate: 1000}
	return &Snapshot{
		Path: []Step{top, {ID: parent, Delay: 100 * ms, Members: 2}, {ID: self, Delay: 100 * ms, Members: 1}},
		Candidates: []Candidate{
			{ID: root, Delay: 10 * ms, Path: []Step{top}, Room: true},
			{ID: other, Delay: 10 * ms, Path: []Step{top, {ID: other, Delay: 300 * ms, Members: 1}}},
		},
		Steady: true, CanAdopt: true, CanSwap: true, Receiving: true,
	}
}

func kinds(moves []Move) (kinds []Kind) {
	for _, m := range moves {
		kinds = append(kinds, m.Kind)
	}
	return kinds
}

func TestCostListsTheAllowedMovesBestFirst(t *testing.T) {
	all := []Kind{Takeover, Swap, Plain}
	for name, c := range map[string]struct {
		change func(s *Snapshot)
		want   []Kind
	}{
		"as it is":                          {func(*Snapshot) {}, all},
		"in no tree":                        {func(s *Snapshot) { s.Path = nil }, nil},
		"sums that jump":                    {func(s *Snapshot) { s.Steady = false }, nil},
		"no room":                           {func(s *Snapshot) { s.Candidates[0].Room = false }, []Kind{Takeover, Swap}},
		"no room for a child":               {func(s *Snapshot) { s.CanAdopt = false }, []Kind{Swap, Plain}},
		"a hidden parent":                   {func(s *Snapshot) { s.CanSwap = false }, []Kind{Takeover, Plain}},
		"a thin target":                     {func(s *Snapshot) { s.Candidates[0].Thin = true }, nil},
		"an avoided target":                 {func(s *Snapshot) { s.Avoid = root }, nil},
		"a lower target":                    {func(s *Snapshot) { s.Candidates[0].Class = -1 }, nil},
		"a higher holder":                   {func(s *Snapshot) { s.Candidates[1].Class = 1 }, []Kind{Plain}},
		"a holder above the parent's class": {func(s *Snapshot) { s.Path[1].Class = -1 }, []Kind{Plain}},
		"an unknown holder's parent":        {func(s *Snapshot) { s.Candidates[0].ID = 9 }, []Kind{Plain}},
		"a holder in another tree":          {func(s *Snapshot) { s.Candidates[1].Path = []Step{{ID: 9}, {ID: root}, {ID: other}} }, []Kind{Plain}},
		"below a lower class, to a farther one": {func(s *Snapshot) {
			s.Path[1].Class, s.Candidates[0].Delay = -1, 500*ms
		}, []Kind{Plain}},
		"fleeing, to anybody": {func(s *Snapshot) {
			s.Fleeing, s.Steady = true, false
			s.Candidates[0].Thin, s.Candidates[0].Class, s.Candidates[0].Delay = true, -1, 500*ms
		}, []Kind{Plain}},
		"fleeing, but not to the parent": {func(s *Snapshot) {
			s.Fleeing, s.Candidates = true, []Candidate{{ID: parent, Path: s.Path[:2], Room: true}}
		}, nil},
	} {
		s := detour()
		c.change(s)
		if got := kinds(Cost.Moves(s)); !slices.Equal(got, c.want) {
			t.Errorf("%s: moves of kinds %v, want %v", name, got, c.want)
		}
	}
}

func TestTheLeastGainDependsOnTheMembersState(t *testing.T) {
	for _, c := range []struct {
		from, to          time.Duration
		eager, overloaded bool
		children          int
		moves             bool
	}{
		{from: 4 * ms, to: 3500 * time.Microsecond, eager: true},
		{from: 100 * ms, to: 97 * ms, eager: true},
		{from: 100 * ms, to: 90 * ms, eager: true, moves: true},
		{from: 100 * ms, to: 90 * ms, eager: true, overloaded: true, moves: true},
		{from: 100 * ms, to: 90 * ms, eager: true, overloaded: true, children: 1},
		{from: 100 * ms, to: 90 * ms, eager: true, children: 1, moves: true},
		{from: 20 * ms, to: 2 * ms},
		{from: 100 * ms, to: 60 * ms},
		{from: 100 * ms, to: 40 * ms, moves: true},
	} {
		top := Step{ID: root, Members: 4, Rate: 1000}
		s := &Snapshot{
			Path:       []Step{top, {ID: parent, Members: 2}, {ID: self, Delay: c.from, Members: 1}},
			Candidates: []Candidate{{ID: other, Delay: c.to, Path: []Step{top, {ID: other, Members: 1}}, Room: true}},
			Children:   make([]Child, c.children), Steady: true, Eager: c.eager, Overloaded: c.overloaded,
		}
		if moves := Cost.Moves(s); len(moves) > 0 != c.moves {
			t.Errorf("%+v: %v", c, moves)
		}
	}
}

// Lying on the way is not free, and neither is a long link that delays nobody.
func TestPromiseCountsHopsAndLinks(t *testing.T) {
	top := Step{ID: root, Members: 3, Rate: 1e6}
	s := &Snapshot{Path: []Step{top, {ID: parent, Members: 2}, {ID: self, Members: 1}}}
	if gain, _ := s.Promise(Candidate{Path: s.Path[:1]}); gain <= 0 {
		t.Errorf("one hop less gains %v", gain)
	}
	s.Path[1].Delay, s.Path[2].Delay = 50*ms, 5*ms
	if gain, _ := s.Promise(Candidate{Path: s.Path[:1], Delay: 50 * ms}); gain >= 0 {
		t.Errorf("a link of 50 ms for one of 5 ms gains %v", gain)
	}
	if _, ok := s.Promise(Candidate{Path: []Step{{ID: other}}}); ok {
		t.Error("a member of another tree is promising")
	}
}

// The sums of an ancestor may not yet count a subtree that has just come.
func TestPricesAllowForSumsOnTheirWayUp(t *testing.T) {
	promise := func(above, top, rate uint32) float64 {
		s := detour()
		s.Path[0].Members, s.Path[1].Members, s.Path[2].Members = top, above, 50
		s.Path[1].Rate, s.Path[2].Rate = rate, 300
		gain, _ := s.Promise(s.Candidates[0])
		return gain
	}
	if stale, fresh := promise(1, 2, 0), promise(51, 52, 300); stale != fresh {
		t.Errorf("a promise of %v by stale sums, and %v by fresh ones", stale, fresh)
	}
}

func TestSearches(t *testing.T) {
	onLAN := func(s *Snapshot) { s.Path[1].Delay, s.Path[2].Delay = 0, 0 }
	for name, c := range map[string]struct {
		policy Policy
		change func(s *Snapshot)
		want   Search
	}{
		"as it is":            {Cost, func(*Snapshot) {}, ProbePromising},
		"sums that jump":      {Cost, func(s *Snapshot) { s.Steady = false }, Stay},
		"a lossy link":        {Cost, func(s *Snapshot) { s.Lossy = true }, Stay},
		"fleeing":             {Cost, func(s *Snapshot) { s.Lossy, s.Fleeing = true, true }, ProbePromising},
		"on a LAN":            {Cost, onLAN, Stay},
		"below a lower class": {Cost, func(s *Snapshot) { onLAN(s); s.Path[2].Class = 1 }, ProbePromising},
		"HMTP":                {HMTP, func(*Snapshot) {}, Rejoin},
		"Yoid":                {Yoid, func(*Snapshot) {}, ProbeRandom},
		"Yoid without data":   {Yoid, func(s *Snapshot) { s.Receiving = false }, Stay},
	} {
		s := detour()
		c.change(s)
		if got := c.policy.Search(s); got != c.want {
			t.Errorf("%s: search %d, want %d", name, got, c.want)
		}
	}
}

func TestTrials(t *testing.T) {
	for _, c := range []struct {
		leads      []int // milliseconds
		cost, yoid bool
	}{
		{[]int{100, 100, 100, 100}, true, true},
		{[]int{92, 92, 92, 92}, true, true},
		{[]int{60, 60, 60, 60}, false, true},
		{[]int{50, 50, 50, 50}, false, false},
		{[]int{0, 90, 0, 90}, true, false}, // too noisy to turn it down
		{[]int{60, 60, 60}, true, false},   // too few
	} {
		var leads []time.Duration
		for _, lead := range c.leads {
			leads = append(leads, time.Duration(lead)*ms)
		}
		if m := (Move{Lead: 100 * ms}); Cost.Passes(m, leads) != c.cost || Yoid.Passes(m, leads) != c.yoid {
			t.Errorf("want %+v", c)
		}
	}
}

func TestYoidTriesAnyOtherMemberWithRoom(t *testing.T) {
	s := detour()
	s.Candidates = append(s.Candidates, Candidate{ID: parent, Room: true}, Candidate{ID: 9, Room: true})
	s.Avoid = 9
	if got := Yoid.Moves(s); !slices.Equal(got, []Move{{To: root}}) {
		t.Errorf("moves %v", got)
	}
}
