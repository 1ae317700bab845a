package refine

import (
	"math"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/refine"
)

// Each member tells its parent the sums of its subtree, and its children its
// place. Small changes are not passed on, and others at most once a holdDown.

const (
	holdDown = 300 * time.Millisecond
	// Below lanDelay, what varies in a delay is the hosts' load and not the path.
	lanDelay = time.Millisecond
	// The role rests for rootDwell at each member, and for rootCalm after a join
	// or a repair, whose outcome may yet change the centre.
	rootDwell   = 2 * time.Second
	rootCalm    = 20 * time.Second
	sturdyAfter = 8 // beats
	// Up to smallGroup members, a few joins or departures look like a jump.
	smallGroup = 128
	leastRate  = 8
)

// standing is what a member knows and has said of its place.
type standing struct {
	above   *wire.Place   // the parent's
	delay   time.Duration // to the parent
	easyFor int           // beats with children, and no link that suffers

	top      wire.Step // of the rootpath, as last heard
	jumpedAt clock.Time

	toldUp            wire.Sums
	toldDown          wire.Place
	quietTill         clock.Time
	tellAt, offerFrom clock.Time
}

// delayOf is a link's delay for pricing.
func (r *Refiner) delayOf(link wire.Link) time.Duration {
	reading := r.host.Read(link)
	if r.saturated() || r.clock.Now < r.relief.inflatedUntil {
		return beyondLAN(reading.Idle)
	}
	return beyondLAN(reading.Delay)
}

func beyondLAN(delay time.Duration) time.Duration {
	if delay < lanDelay {
		return 0
	}
	return delay
}

func (r *Refiner) measureParent(parent *neighbor) {
	s := &r.standing
	if parent == nil {
		s.delay = 0
	} else if now := r.delayOf(parent.Link); parent != r.parent || (now-s.delay).Abs() > s.delay/16 {
		s.delay = now
	}
}

// checkDelay draws a fresh round trip from a link whose last ones were long.
// One that only receives would otherwise be judged by them for good, and
// would not see a saturating sender's queue grow.
func (r *Refiner) checkDelay() {
	p := r.parent
	if p != nil && !p.sends && (r.saturated() || r.beats%4 == 0 && p.last.Delay > p.last.Idle*5/4+lanDelay) {
		r.host.Send(p.Link, &wire.Ping{})
	}
}

// saturated reports whether any member is known to send as fast as it can.
func (r *Refiner) saturated() bool {
	return r.standing.above != nil && r.standing.above.Saturated || r.sums().Saturated
}

func (r *Refiner) sums() wire.Sums {
	members, rate := uint64(r.cfg.Audience), uint64(r.meter.rate)
	s := wire.Sums{Planner: r.cfg.Plan, Saturated: r.meter.saturated, Far: r.standing.delay > 0, Sturdy: r.standing.easyFor >= sturdyAfter}
	s.Class = r.claimedClass()
	for _, n := range r.neighbors {
		if !n.Parent {
			members, rate = members+uint64(n.sums.Members), rate+uint64(n.sums.Rate)
			s.Planner = s.Planner || n.sums.Planner
			s.Saturated, s.Far = s.Saturated || n.sums.Saturated, s.Far || n.sums.Far
		}
	}
	s.Members, s.Rate = uint32(min(members, math.MaxUint32)), uint32(min(rate, math.MaxUint32))
	return s
}

// Place describes this member to one that probes it. It is nil while the news
// of a move is still on its way, and for a member too deep to describe.
func (r *Refiner) Place() *wire.Place {
	place := r.place()
	sameNode := func(s wire.Step, h wire.Hop) bool { return s.Node == h.Contact.Node }
	if len(place.Path) == 0 || !slices.EqualFunc(place.Path, r.tree.Rootpath(), sameNode) {
		return nil
	}
	place.Thin = r.thin()
	return &place
}

func (r *Refiner) place() wire.Place {
	sums, above := r.sums(), r.standing.above
	own := wire.Step{Node: r.cfg.Self, Delay: r.standing.delay, Members: sums.Members, Rate: sums.Rate}
	place := wire.Place{Saturated: r.saturated(), Planned: r.planned()}
	switch {
	case r.tree.IsRoot():
		place.Path = []wire.Step{own}
	case above != nil && len(above.Path) > 0 && len(above.Path) < wire.MaxPlace:
		place.Path = append(slices.Clip(above.Path), own)
	}
	return place
}

// tell passes on what has changed.
func (r *Refiner) tell() {
	s, sums, place := &r.standing, r.sums(), r.place()
	if len(place.Path) > 0 {
		r.watchTop(place.Path[0])
	}
	sameNode := func(a, b wire.Step) bool { return a.Node == b.Node }
	up := r.parent != nil && (!r.parent.told || sums.Saturated != s.toldUp.Saturated)
	down := place.Saturated != s.toldDown.Saturated || place.Planned != s.toldDown.Planned ||
		!slices.EqualFunc(place.Path, s.toldDown.Path, sameNode)
	priced := !place.Planned // nobody prices moves in a planned tree
	wantUp := !up && r.parent != nil && (flagsDiffer(s.toldUp, sums) || priced && sumsDiffer(s.toldUp, sums))
	wantDown := !down && priced && pathsDiffer(s.toldDown.Path, place.Path)
	switch {
	case !wantUp && !wantDown:
	case r.clock.Now >= s.quietTill:
		up, down, s.quietTill = up || wantUp, down || wantDown, r.clock.Now+holdDown
	case s.tellAt == 0:
		s.tellAt = r.clock.After(s.quietTill - r.clock.Now)
	}
	if up {
		s.toldUp, r.parent.told = sums, true
		r.host.Send(r.parent.Link, new(sums))
	}
	if down {
		s.toldDown = place
	}
	for _, n := range r.neighbors {
		if !n.Parent && (down || !n.told) {
			n.told = true
			r.host.Send(n.Link, new(s.toldDown))
		}
	}
}

// watchTop notes a jump in the sums of the whole tree. A subtree that moves is
// counted twice or not at all until the news has reached the root, and a move
// that was priced by such sums would cause the next jump.
func (r *Refiner) watchTop(now wire.Step) {
	s := &r.standing
	if differ(s.top.Members, now.Members, max(s.top.Members, smallGroup), 8) || differ(s.top.Rate, now.Rate, max(s.top.Rate, now.Rate, leastRate), 2) {
		s.jumpedAt = r.clock.Now
	}
	s.top = now
}

func (r *Refiner) steadyFor() time.Duration { return r.clock.Now - r.standing.jumpedAt }

func (r *Refiner) shaken() bool { return r.steadyFor() < restAfterMove }

// differ reports whether a and b are further apart than a part of whole.
func differ(a, b, whole, parts uint32) bool { return max(a, b)-min(a, b) > whole/parts }

func flagsDiffer(old, now wire.Sums) bool {
	return old.Far != now.Far || old.Planner != now.Planner || old.Sturdy != now.Sturdy || old.Class != now.Class
}

func sumsDiffer(old, now wire.Sums) bool {
	return differ(old.Members, now.Members, old.Members, 16) || differ(old.Rate, now.Rate, old.Rate, 8)
}

// pathsDiffer compares two paths through the same members. Prices depend on
// each subtree's share of the whole tree, so changes are measured by that.
func pathsDiffer(old, now []wire.Step) bool {
	for i, a := range old {
		b, whole := now[i], old[0]
		if a.Delay != b.Delay || differ(a.Members, b.Members, whole.Members, 24) || differ(a.Rate, b.Rate, whole.Rate, 12) {
			return true
		}
	}
	return false
}

// judgeFitness keeps the root role from a member that it could drown: every walk
// and many probes go to the root. A leaf has no use for it, either.
func (r *Refiner) judgeFitness() {
	suffers := func(n *neighbor) bool { return n.suffers() }
	if r.standing.easyFor++; r.uplink.shed || len(r.neighbors) < 2 || slices.ContainsFunc(r.neighbors, suffers) {
		r.standing.easyFor = 0
	}
}

// offerRoot moves the root role one link toward the centre of the traffic. Only
// the child's end of a link can move it, so this lets the receivers choose.
func (r *Refiner) offerRoot() {
	if !r.tree.IsRoot() || r.cfg.Plan {
		return
	}
	s := r.snapshot()
	byClass := *s
	byClass.Children = slices.DeleteFunc(slices.Clone(s.Children), func(c refine.Child) bool { return !r.tree.MayInherit(r.child(c.ID).Contact) })
	if m, ok := refine.ByClass(&byClass); ok {
		r.tree.Handover(r.child(m.To).Link)
		return
	}
	if r.saturated() || r.clock.Now < r.standing.offerFrom {
		return
	}
	if moves := r.cfg.Policy.Moves(s); len(moves) > 0 {
		r.standing.offerFrom = r.clock.Now + rootDwell
		r.tree.Handover(r.child(moves[0].To).Link)
	}
}
