package refinement

import (
	"math"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
const (
	// Below lanDelay, what varies in a delay is the hosts' load and not the path.
	lanDelay = time.Millisecond
	// A change of less than a delayParts-th in the delay to the parent is ignored.
	delayParts = 16
	// inflatedFor covers the two windows over which the engine takes a link's delay.
	inflatedFor = 20 * time.Second
	// A delay that is a staleParts-th over the idle one is measured again every staleBeats.
	staleParts = 4
	staleBeats = 4
)

// position is what a member knows of its place: the sums of its subtree, and those
// along its rootpath. What it knows of the latter always came from its present parent.
type position struct {
	own   wire.Sums     // of this member alone
	above *wire.Place   // the parent's, or nil
	delay time.Duration // to the parent
	// Until inflatedUntil, a link's delay still shows a saturating sender's queues.
	inflatedUntil clock.Time

	announcer  announcer
	steadiness steadiness
}

func (p *position) sums(ns *neighbors) wire.Sums {
	sums := p.own
	sums.Far = p.delay > 0
	members, rate := uint64(sums.Members), uint64(sums.Rate)
	for _, n := range ns.all {
		if !n.Parent {
			members, rate = members+uint64(n.sums.Members), rate+uint64(n.sums.Rate)
			sums.Planner = sums.Planner || n.sums.Planner
			sums.Saturated = sums.Saturated || n.sums.Saturated
			sums.Far = sums.Far || n.sums.Far
		}
	}
	sums.Members, sums.Rate = uint32(min(members, math.MaxUint32)), uint32(min(rate, math.MaxUint32))
	return sums
}

// place has no path until the parent has told its own, nor in a member too deep for a frame.
func (p *position) place(s *service.Step, ns *neighbors) wire.Place {
	sums := p.sums(ns)
	own := wire.Step{Node: s.Self.Node, Delay: p.delay, Members: sums.Members, Rate: sums.Rate}
	place := wire.Place{Saturated: p.saturated(ns), Planned: p.planned(s)}
	switch {
	case s.Tree.IsRoot():
		place.Path = []wire.Step{own}
	case p.above != nil && len(p.above.Path) > 0 && len(p.above.Path) < wire.MaxPlace:
		place.Path = append(slices.Clip(p.above.Path), own)
	}
	return place
}

// saturated reports whether any member is known to send as fast as it can.
func (p *position) saturated(ns *neighbors) bool {
	return p.above != nil && p.above.Saturated || p.sums(ns).Saturated
}

// planned reports whether the root plans this member's tree.
func (p *position) planned(s *service.Step) bool {
	return p.own.Planner && s.Tree.IsRoot() || p.above != nil && p.above.Planned
}

// moved forgets what came from the last parent.
func (p *position) moved(s *service.Step, ns *neighbors) {
	p.above = nil
	p.delay = p.parentDelay(s, ns)
}

// measure is called each beat.
func (p *position) measure(s *service.Step, ns *neighbors) {
	if p.saturated(ns) {
		p.inflatedUntil = s.Now + inflatedFor
	}
	if now := p.parentDelay(s, ns); (now - p.delay).Abs() > p.delay/delayParts {
		p.delay = now
	}
}

func (p *position) parentDelay(s *service.Step, ns *neighbors) time.Duration {
	switch {
	case ns.parent == nil:
		return 0
	case p.saturated(ns) || s.Now < p.inflatedUntil:
		return beyondLAN(idleOf(s.Links.Stats(ns.parent.Link)))
	}
	return beyondLAN(s.Links.Delay(ns.parent.Link))
}

// refresh draws a fresh round trip from a link whose last ones were long. One that only
// receives would otherwise be judged by them for good, and would not see a saturating
// sender's queue grow.
func (p *position) refresh(s *service.Step, ns *neighbors, beats int) {
	if ns.parent == nil || ns.parent.flow.sends {
		return
	}
	last := ns.parent.flow.last
	stale := last.delay > last.idle+last.idle/staleParts+lanDelay
	if p.saturated(ns) || stale && beats%staleBeats == 0 {
		s.Send(ns.parent.Link, &wire.Ping{})
	}
}

func (p *position) announce(s *service.Step, ns *neighbors) {
	place := p.place(s, ns)
	if len(place.Path) > 0 {
		p.steadiness.note(s.Now, place.Path[0])
	}
	p.announcer.tell(s, ns, p.sums(ns), place)
}

// describes reports whether path has the sums of just this rootpath.
func describes(path []wire.Step, rootpath []wire.Hop) bool {
	return len(path) > 0 && slices.EqualFunc(path, rootpath, func(s wire.Step, h wire.Hop) bool { return s.Node == h.Contact.Node })
}

func beyondLAN(delay time.Duration) time.Duration {
	if delay < lanDelay {
		return 0
	}
	return delay
}
