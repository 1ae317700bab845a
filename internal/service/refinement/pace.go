package refinement

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
const (
	eagerFor        = 90 * time.Second
	eagerInterval   = 4 * time.Second
	settledInterval = time.Minute
	// unfoldTime is how long a change and the moves that it causes take.
	unfoldTime = eagerFor / 3
	// The group has changed much if its size has by a wakeMemberParts-th, or its
	// traffic has grown wakeRateFactor times.
	wakeMemberParts = 8
	wakeRateFactor  = 4
	// After a round, a member rests for restFactor times as long, up to maxRest.
	restFactor = 3
	maxRest    = eagerFor / 4
	// A jittered time is off by up to a jitterParts-th, either way.
	jitterParts = 4
)

// pace says when to search. A member is eager for a while after something has changed
// for it: it looks often, and moves for a small gain. Then it is settled: it looks seldom,
// and moves only for a large one. Moves wake nobody, so the tree comes to rest.
type pace struct {
	fixed      time.Duration // the policy's own interval, or zero
	timer      clock.Timer   // always runs after the first waking
	eagerUntil clock.Time
	group      wire.Step // the top of the rootpath at the last waking, with its least rate since
}

func (p *pace) eager(now clock.Time) bool { return now < p.eagerUntil }

func (p *pace) interval(now clock.Time) time.Duration {
	switch {
	case p.fixed > 0:
		return p.fixed
	case p.eager(now):
		return eagerInterval
	}
	return settledInterval
}

func (p *pace) schedule(s *service.Step) { p.timer.Set(s.Now, jitter(s, p.interval(s.Now))) }

// wake leaves a search that is due soon as it is, or repeated wakings would put it off for good.
func (p *pace) wake(s *service.Step) {
	p.eagerUntil = s.Now + eagerFor
	if d := p.interval(s.Now); p.timer.Deadline() > s.Now+d+d/jitterParts {
		p.schedule(s)
	}
}

// wakeIn is wake, with the first search after about d.
func (p *pace) wakeIn(s *service.Step, d time.Duration) {
	p.eagerUntil = s.Now + eagerFor
	p.timer.Set(s.Now, jitter(s, d))
}

// restAfter puts off the search after a slow round. Rounds are slow on a thin link,
// which they must leave mostly to the data.
func (p *pace) restAfter(now clock.Time, round time.Duration) {
	if rest := min(restFactor*round, maxRest); p.timer.Deadline() < now+rest {
		p.timer.Set(now, rest)
	}
}

// watch wakes the member when the group's size or traffic has changed much, or the
// root has, which follows the traffic. The top of path has not jumped for steadyFor.
func (p *pace) watch(s *service.Step, path []wire.Step, steadyFor time.Duration) {
	if len(path) == 0 || steadyFor < settleTime+holdDown*time.Duration(len(path)) { // its correction may be on the way
		return
	}
	was, now := p.group, path[0]
	changed := differ(was.Members, now.Members, was.Members/wakeMemberParts) || now.Rate/wakeRateFactor > was.Rate
	switch {
	case p.eagerUntil-s.Now > eagerFor-unfoldTime: // it is still the change that woke it
		p.group = now
	case changed || was.Node != now.Node && !p.eager(s.Now):
		p.group = now
		p.wake(s)
	case was.Node != now.Node: // the role follows the moves of this same spell
		p.group.Node, p.eagerUntil = now.Node, max(p.eagerUntil, s.Now+unfoldTime)
	}
	p.group.Rate = min(p.group.Rate, now.Rate)
}

// jitter keeps members that woke together from moving together.
func jitter(s *service.Step, d time.Duration) time.Duration {
	spread := max(d/jitterParts, 1)
	return d - spread + time.Duration(s.Rand.Int64N(int64(2*spread)))
}
