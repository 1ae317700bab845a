// Package clock is the pure core's notion of time: a reading that the host passes in,
// and timers, which say when their owners want to look again.
package clock

import (
	"math"
	"time"
)

// Time is the time since an arbitrary start. It never runs backward.
type Time = time.Duration

// Never is the deadline when nothing is waiting.
const Never Time = math.MaxInt64
