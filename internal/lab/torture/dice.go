package torture

import (
	"math"
	"math/rand/v2"
	"time"
)

// dice make every random choice of a run but those of the simulator and the members.
type dice struct{ random *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 0x746f7274757265))} }

func (d dice) below(n int) int        { return d.random.IntN(n) }
func (d dice) oneIn(n int) bool       { return d.below(n) == 0 }
func (d dice) between(lo, hi int) int { return lo + d.below(hi-lo+1) }

// scale is log-uniform from lo to hi.
func (d dice) scale(lo, hi int) int {
	return min(hi, int(float64(lo)*math.Pow(float64(hi+1)/float64(lo), d.random.Float64())))
}

// span is log-uniform too, in whole milliseconds.
func (d dice) span(lo, hi time.Duration) time.Duration {
	return time.Duration(d.scale(int(lo.Milliseconds()), int(hi.Milliseconds()))) * time.Millisecond
}

func (d dice) upTo(limit time.Duration) time.Duration {
	return time.Duration(d.random.Int64N(int64(limit) + 1))
}
