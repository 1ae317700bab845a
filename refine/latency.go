package refine

import (
	"math"
	"time"
)

const (
	// latencyThreshold is the thesis's latency difference threshold.
	latencyThreshold = 50 * time.Millisecond
	// minSamples is the least number of samples that proves anything. A guess.
	minSamples = 4
	// trialInterval is how soon the next candidate is tried. A guess.
	trialInterval = 4 * time.Second
)

// latencyRefinement is Yoid's section 5.3.2.1. A member opens a tentative link to a
// candidate-parent, and switches if data comes sooner that way by more than a
// threshold. The thesis tries five candidates at a time, and this tries one.
type latencyRefinement struct{}

func (latencyRefinement) String() string { return "yoid" }

func (latencyRefinement) Traits() Traits {
	return Traits{Interval: trialInterval, KeepsFirstParent: true}
}

func (latencyRefinement) Search(s *Snapshot) Search {
	if !s.Receiving { // a trial would have nothing to compare
		return Stay
	}
	return ProbeRandom
}

func (latencyRefinement) Moves(s *Snapshot) (moves []Move) {
	for _, c := range s.Candidates {
		if len(s.Path) > 1 && c.Room && s.mayJoin(c.ID) {
			moves = append(moves, Move{To: c.ID})
		}
	}
	return moves
}

func (latencyRefinement) Passes(_ Move, leads []time.Duration) bool {
	if len(leads) < minSamples {
		return false
	}
	mean, _ := estimate(leads)
	return mean > millis(latencyThreshold)
}

// estimate sums up at least two samples, in milliseconds.
func estimate(samples []time.Duration) (mean, standardError float64) {
	var sum, squares float64
	for _, d := range samples {
		sum, squares = sum+millis(d), squares+millis(d)*millis(d)
	}
	n := float64(len(samples))
	mean = sum / n
	return mean, math.Sqrt(max(squares-sum*mean, 0) / (n * (n - 1)))
}
