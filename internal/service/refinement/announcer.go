package refinement

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
const (
	holdDown = 300 * time.Millisecond
	// A change is small below one of so many parts: going up, of the subtree's own
	// sums, and going down, of the whole tree's, since prices depend on shares of those.
	upMemberParts, upRateParts     = 16, 8
	downMemberParts, downRateParts = 24, 12
)

// announcer tells the parent the sums of this member's subtree, and the children its
// place. Who is on the path, and whether it is saturated, goes out at once. Other changes
// go at most once a holdDown, and small ones never, or each join would cross the tree.
type announcer struct {
	up         wire.Sums // as last told
	down       wire.Place
	quietUntil clock.Time
	timer      clock.Timer // runs while a change is held down
}

func (a *announcer) tell(s *service.Step, ns *neighbors, sums wire.Sums, place wire.Place) {
	parent := ns.parent
	up := parent != nil && (!parent.told || sums.Saturated != a.up.Saturated)
	down := !sameShape(a.down, place)

	priced := !place.Planned // nobody prices moves in a planned tree
	laterUp := !up && parent != nil && (flagsDiffer(a.up, sums) || priced && sumsDiffer(a.up, sums))
	laterDown := !down && priced && pathsDiffer(a.down.Path, place.Path)
	switch {
	case !laterUp && !laterDown:
	case s.Now < a.quietUntil:
		a.timer.Set(s.Now, a.quietUntil-s.Now)
	default:
		up, down, a.quietUntil = up || laterUp, down || laterDown, s.Now+holdDown
	}

	if up {
		a.up, parent.told = sums, true
		s.Send(parent.Link, new(sums))
	}
	if down {
		a.down = place
	}
	for _, n := range ns.all {
		if !n.Parent && (down || !n.told) {
			n.told = true
			s.Send(n.Link, new(a.down))
		}
	}
}

func sameShape(a, b wire.Place) bool {
	return a.Saturated == b.Saturated && a.Planned == b.Planned &&
		slices.EqualFunc(a.Path, b.Path, func(x, y wire.Step) bool { return x.Node == y.Node })
}

func flagsDiffer(old, now wire.Sums) bool {
	return old.Far != now.Far || old.Planner != now.Planner || old.Sturdy != now.Sturdy || old.Class != now.Class
}

func sumsDiffer(old, now wire.Sums) bool {
	return differ(old.Members, now.Members, old.Members/upMemberParts) || differ(old.Rate, now.Rate, old.Rate/upRateParts)
}

// pathsDiffer compares two paths through the same members.
func pathsDiffer(old, now []wire.Step) bool {
	for i, a := range old {
		b, whole := now[i], old[0]
		if a.Delay != b.Delay || differ(a.Members, b.Members, whole.Members/downMemberParts) || differ(a.Rate, b.Rate, whole.Rate/downRateParts) {
			return true
		}
	}
	return false
}
