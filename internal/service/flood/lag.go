package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// A link is checked four times within retention, so the others hear of its lag
	// before anything expires, and at least every maxLagInterval, which is a guess.
	lagChecks      = 4
	maxLagInterval = 10 * time.Second
)

// lag is how far the slowest member of the group is behind. Retention in time
// runs on top of it: otherwise a member on a thin link, for which senders wait,
// would find that only its parent still has what it lacks.
type lag struct {
	// The most that was heard in this spell of memory, and in the one before.
	most, mostBefore time.Duration
	memory           time.Duration
	spellEnd         clock.Time

	interval time.Duration // of checks, and so of notices
	checkAt  clock.Timer   // runs while some link may be behind
	told     time.Duration // in the last notice that was passed on
	toldAt   clock.Time
}

func newLag(retainFor time.Duration) lag {
	// A lag is remembered for as long as the member that has it may be away, and
	// until the next notice even if that is late.
	return lag{interval: min(retainFor/lagChecks, maxLagInterval), memory: max(retainFor, 2*maxLagInterval)}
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

func (g *lag) note(now clock.Time, age time.Duration) {
	if now >= g.spellEnd {
		g.mostBefore, g.most, g.spellEnd = g.current(now), 0, now+g.memory
	}
	g.most = max(g.most, age)
}

// isNews is false for a copy that has come round a cycle, and for the like lag of another member.
func (g *lag) isNews(now clock.Time, age time.Duration) bool {
	return g.toldAt == 0 || now-g.toldAt >= g.interval/2 || age >= g.told+g.interval
}

// check tells the group if a link has not sent in a whole interval what waited at its start.
func (g *lag) check(s *service.Step, ls *links, st *store) {
	g.checkAt.Stop()
	var oldest time.Duration
	for _, k := range ls.PerLink {
		feed := &k.State.feed
		if !feed.streaming || feed.unawaited {
			continue
		}
		if feed.cursor < feed.headAtCheck {
			oldest = max(oldest, feed.backlog(st, s.Now))
		}
		feed.headAtCheck = st.Head()
		if feed.cursor < st.Head() {
			g.checkAt.Set(s.Now, g.interval)
		}
	}
	if oldest > 0 {
		g.spread(s, ls, nil, &wire.Lag{Age: oldest})
	}
}

func (g *lag) spread(s *service.Step, ls *links, source *service.Link, f *wire.Lag) {
	g.note(s.Now, f.Age)
	if !g.isNews(s.Now, f.Age) {
		return
	}
	g.told, g.toldAt = f.Age, s.Now
	for _, k := range ls.PerLink {
		if beyond(source, k) && k.Link.Can.Has(wire.CanLag) {
			s.Send(k.Link, f)
		}
	}
}
