package lanes

import (
	"math"
	"testing"
	"time"
)

// path is a fluid model of Reno flows at a bottleneck, in packets for each round trip.
type path struct {
	rtt              time.Duration
	capacity, buffer float64
	loss             float64       // by chance
	others           int           // Reno flows beside the link
	demand           float64       // zero is no limit
	jitter           time.Duration // of the smoothed round trip, and its deviation
	live             bool          // the data is datagrams
}

var lossy = path{rtt: 100 * ms, capacity: 1000, buffer: 1000, loss: 0.01}

// Reno's window is renoFactor over the root of its loss rate.
const renoFactor = 1.5

// run steps a rule along a path. It returns the mean lanes of the second half.
func (p path) run(r *Rule, samples int) (mean float64) {
	owed := 0.0
	for i := range samples {
		n := float64(r.Lanes())
		flows := n + float64(p.others)
		window := min(renoFactor/math.Sqrt(p.loss), (p.capacity+p.buffer)/flows)
		queue := max(window*flows-p.capacity, 0) / p.capacity
		s := Sample{Length: p.rtt, Waited: p.rtt, Lanes: r.Lanes(), Sent: int(n * window), RTT: p.rtt, MinRTT: p.rtt - p.jitter, Deviation: p.jitter}
		if i > 0 {
			s.RTT += time.Duration(queue*float64(p.rtt)) + p.jitter*time.Duration(i%2)
		}
		if p.demand > 0 && p.demand < n*window {
			s.Sent, s.Waited = int(p.demand), 0
		}
		if p.live {
			s.Waited, s.Held = 0, s.Waited
		}
		owed += float64(s.Sent) * renoFactor * renoFactor / window / window
		s.Lost = int(owed)
		s.Events, owed = min(s.Lost, s.Lanes), owed-float64(s.Lost)
		if r.Observe(s); i >= samples/2 {
			mean += n / float64(samples-samples/2)
		}
	}
	return mean
}

func TestRuleOnEachKindOfPath(t *testing.T) {
	for name, c := range map[string]struct {
		change      func(*path)
		least, most float64
	}{
		"chance loss":      {func(*path) {}, 30, 32},
		"jitter":           {func(p *path) { p.jitter = 10 * ms }, 30, 32},
		"fills the path":   {func(p *path) { p.capacity = 150 }, 8, 12},
		"clean":            {func(p *path) { p.loss = 0 }, 1, 1},
		"shared":           {func(p *path) { p.loss, p.capacity, p.buffer, p.others = 0, 100, 25, 8 }, 1, 1},
		"shared, no queue": {func(p *path) { p.loss, p.capacity, p.buffer, p.others = 0, 100, 2, 2 }, 1, 4},
		"heavy loss":       {func(p *path) { p.loss = 0.15 }, 1, 1},
		"short":            {func(p *path) { p.rtt = 2 * ms }, 1, 1},
		"little to send":   {func(p *path) { p.demand = 70 }, 4, 7},
		"datagrams":        {func(p *path) { p.demand, p.live = 70, true }, 4, 7},
	} {
		p := lossy
		c.change(&p)
		if mean := p.run(&Rule{Max: Default}, 1000); mean < c.least-0.01 || mean > c.most+0.01 {
			t.Errorf("%s: %.1f lanes, want %v to %v", name, mean, c.least, c.most)
		}
	}
}

func TestRuleFollowsAPathThatChanges(t *testing.T) {
	r := &Rule{Max: Default}
	step := func(what string, p path, samples int, least, most float64) {
		t.Helper()
		if mean := p.run(r, samples); mean < least || mean > most {
			t.Errorf("%s: %.1f lanes, want %v to %v", what, mean, least, most)
		}
	}
	thin, worse, crowded := lossy, lossy, lossy
	thin.capacity, worse.loss = 45, 0.04
	crowded.loss, crowded.capacity, crowded.buffer, crowded.others = 0, 290, 5, 1
	step("at first", lossy, 100, 30, 33)
	step("on less capacity", thin, 100, 2, 5)
	step("on the old capacity", lossy, 100, 30, 33)
	step("with more loss", worse, 600, 28, 33)
	step("when its own lanes cause less loss than chance did", crowded, 4*doubtAfter, 1, 8)
	step("with chance loss again", lossy, 600, 28, 33)
	for range spareAfter {
		r.Observe(Sample{Length: lossy.rtt})
	}
	if r.Lanes() != 1 {
		t.Errorf("%d lanes on an idle link", r.Lanes())
	}
}

func TestRuleTakesALongerRouteForAQueueOnlyForAWhile(t *testing.T) {
	r, longer := &Rule{Max: Default}, lossy
	lossy.run(r, 100)
	longer.rtt = 200 * ms
	sample := Sample{Length: longer.rtt, Waited: longer.rtt, Events: 1, Lost: 1, Sent: 100, RTT: longer.rtt, MinRTT: lossy.rtt}
	for passed := time.Duration(0); passed < 2*delayMemory+time.Minute; passed += longer.rtt {
		sample.Lanes = r.Lanes()
		if r.Observe(sample); passed == time.Minute && r.Lanes() != 1 {
			t.Errorf("%d lanes behind what may be a queue", r.Lanes())
		}
	}
	if r.Lanes() < 16 {
		t.Errorf("%d lanes in the end", r.Lanes())
	}
}

func TestRuleWaitsForTheLanesThatItHasAskedFor(t *testing.T) {
	r := &Rule{Max: Default}
	for range 100 {
		r.Observe(Sample{Length: lossy.rtt, Waited: lossy.rtt, Lanes: 1, Events: 1, Lost: 1, Sent: 50, RTT: lossy.rtt})
	}
	if r.Lanes() != 2 {
		t.Errorf("it wants %d lanes, though the second never came", r.Lanes())
	}
}

func TestRuleSeldomTriesAPathOnWhichLanesOnlyAddLoss(t *testing.T) {
	policed := lossy
	policed.loss, policed.capacity, policed.buffer = 0, 20, 0
	if mean := policed.run(&Rule{Max: Default}, 4000); mean > 1.05 {
		t.Errorf("%.2f lanes", mean)
	}
}
