package clock

import (
	"testing"
	"time"
)

type slept time.Duration

func (s slept) Slept() time.Duration { return time.Duration(s) }

func TestUptimeCountsSleepButNoStepOfTheWallClock(t *testing.T) {
	const s, h = time.Second, time.Hour
	var u Uptime
	for _, step := range []struct {
		what                         string
		monotonic, wall, slept, want time.Duration
		doubtful                     bool
	}{
		{"nothing", s, s, 0, s, false},
		{"a step forward", 2 * s, 5*h + 2*s, 0, 2 * s, true},
		{"an hour's sleep", 3 * s, 6*h + 3*s, h, h + 3*s, false},
		{"a step back", 4 * s, 0, h, h + 4*s, false},
		{"sleep and a greater step back", 5 * s, -h, 2 * h, 2*h + 5*s, false},
		{"a machine that takes some back", 6 * s, h, h, 2*h + 6*s, true},
	} {
		if got, doubtful := u.Read(step.monotonic, step.wall, slept(step.slept)); got != step.want || doubtful != step.doubtful {
			t.Errorf("after %s: %v (doubtful: %t), want %v", step.what, got, doubtful, step.want)
		}
	}
}
