package flood

import (
	"cmp"
	"math"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

const (
	// trimInterval spares a busy log a timer for each entry. It is a guess.
	trimInterval = time.Second
	// maxUnasked is what a sender can put out before its first wave is back.
	maxUnasked = baseWindow + wire.MaxPayload
	// maxBurst bounds the room for that: 2,048 senders may start at once.
	maxBurst = 2048 * maxUnasked
)

// retention is how much a member keeps, and so how far back it expects to be served.
type retention struct {
	bytes int
	age   time.Duration
}

// releasedRetention is assumed of a member that does not say: the first release's default.
var releasedRetention = retention{32 << 20, 2 * time.Minute}

// anyRetention goes with a gap that a search has failed to fill. Nobody searches again.
var anyRetention = retention{math.MaxInt, horizon}

func retentionOf(bytes uint64, age time.Duration) retention {
	return retention{cmp.Or(toInt(bytes), releasedRetention.bytes), cmp.Or(age, releasedRetention.age)}
}

func (r retention) gap(m wire.Mark) *wire.Gap {
	return &wire.Gap{Mark: m, RetainBytes: uint64(r.bytes), RetainFor: r.age}
}

func toInt(bytes uint64) int { return int(min(bytes, math.MaxInt)) }

func (r retention) lessThan(other retention) bool { return r.bytes < other.bytes || r.age < other.age }
