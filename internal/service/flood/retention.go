package flood

import (
	"cmp"
	"math"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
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

// trim drops what is past retention, but spares what a working link has yet to
// send, up to twice the limit. Links that senders wait for are also spared a burst
// of senders that start at once. The reader may keep the limit once more.
func (l *Log) trim() {
	st, now := &l.store, l.clock.Now
	keepFor := min(st.limit.age+l.lag.current(now), MaxRetention)
	most := 2 * st.limit.bytes
	mostAwaited := max(most, st.limit.bytes+st.burst())
	awaited, passive := l.links.cursors(st.head)
	for st.tail < st.head {
		pos := st.tail
		within := st.bytes <= st.limit.bytes && now-st.at(pos).born < keepFor
		if within || pos >= awaited && st.bytes <= mostAwaited || pos >= passive && st.bytes+l.reader.sparedLoad.bytes <= most {
			break
		}
		e := st.drop()
		if e.own() {
			l.outage.expired(e.place)
		}
		l.reader.spare(pos, e)
	}
	if st.bytes+l.reader.sparedLoad.bytes > mostAwaited+st.limit.bytes+l.reader.sparedLoad.burst() {
		l.reader.dropSpared()
	}
}

// lag is how far the slowest member of the group is behind. Retention in time
// runs on top of it: otherwise a member on a thin link, for which senders wait,
// would find that only its parent still has what it lacks.
type lag struct {
	// The most that was heard in this spell of memory, and in the one before.
	most, mostBefore time.Duration
	memory           time.Duration
	spellEnd         clock.Time

	interval time.Duration // of checks, and so of notices
	checkAt  clock.Time
	told     time.Duration // in the last notice that was passed on
	toldAt   clock.Time
}

const maxLagInterval = 10 * time.Second

func newLag(retainFor time.Duration) lag {
	// A lag is remembered for as long as the member that has it may be away.
	return lag{interval: min(retainFor/4, maxLagInterval), memory: max(retainFor, 2*maxLagInterval)}
}

func (g *lag) current(now clock.Time) time.Duration {
	switch {
	case now < g.spellEnd:
		return max(g.most, g.mostBefore)
	case now < g.spellEnd+g.memory:
		return g.most
	}
	return 0
}

// note takes a lag, and reports whether the neighbours should hear of it. Copies
// that come round a cycle, and the like lags of other members, go no further.
func (g *lag) note(now clock.Time, age time.Duration) bool {
	if now >= g.spellEnd {
		g.mostBefore, g.most, g.spellEnd = g.current(now), 0, now+g.memory
	}
	g.most = max(g.most, age)
	if g.toldAt != 0 && now-g.toldAt < g.interval/2 && age < g.told+g.interval {
		return false
	}
	g.told, g.toldAt = age, now
	return true
}

// checkLag tells the group if a link has not sent in a whole interval what waited at its start.
func (l *Log) checkLag() {
	var oldest time.Duration
	for _, k := range l.links.all {
		if !k.streaming || k.acked.passive {
			continue
		}
		if k.cursor < k.headAtCheck {
			oldest = max(oldest, k.backlog(&l.store, l.clock.Now))
		}
		if k.headAtCheck = l.store.head; k.cursor < l.store.head {
			l.lag.checkAt = l.clock.After(l.lag.interval)
		}
	}
	if oldest > 0 {
		l.spreadLag(nil, &wire.Lag{Age: oldest})
	}
}

func (l *Log) spreadLag(source *link, f *wire.Lag) {
	if !l.lag.note(l.clock.Now, f.Age) {
		return
	}
	for _, k := range l.links.all {
		if beyond(source, k) && k.holdUntil == 0 {
			l.host.Send(k.id, f)
		}
	}
}
