package refinement

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// All of these are guesses.
const (
	// The role rests for rootDwell at each member, so that the sums can follow it, and
	// for rootCalm after a join or a repair, whose outcome may yet change the centre.
	rootDwell   = settleTime
	rootCalm    = 20 * time.Second
	sturdyBeats = 8
)

// rootRole passes the root role on, no faster than the sums can follow, and judges
// whether this member could bear it.
type rootRole struct {
	easyFor   int // beats with children, and no trouble of its own
	notBefore clock.Time
}

func (r *rootRole) took(now clock.Time, cause event.Cause) {
	if cause == event.Handover {
		r.notBefore = now + rootDwell
	} else {
		r.notBefore = now + rootCalm
	}
}

// beat keeps the role from a member that it could drown: every walk and many probes
// go to the root. A leaf has no use for it, either. If data flows well to the children,
// trouble on the link to the parent is the parent's, and a thin root must be able to
// hand over all the same.
func (r *rootRole) beat(ns *neighbors, overloaded bool) {
	feeds := slices.ContainsFunc(ns.all, func(n *neighbor) bool { return !n.Parent && n.flow.sends })
	suffers := slices.ContainsFunc(ns.all, func(n *neighbor) bool { return n.flow.suffers() && (!n.Parent || !feeds) })
	if overloaded || len(ns.all) < 2 || suffers {
		r.easyFor = 0
	} else {
		r.easyFor++
	}
}

func (r *rootRole) sturdy() bool { return r.easyFor >= sturdyBeats }

// offer is called at a root. Class does not wait, and is no matter of policy.
func (r *rootRole) offer(s *service.Step, snap refine.Snapshot, policy refine.Policy, saturated bool) {
	if m, ok := refine.ByClass(&snap); ok {
		handOver(s, m)
		return
	}
	if saturated || s.Now < r.notBefore {
		return
	}
	if moves := policy.Moves(&snap); len(moves) > 0 {
		r.notBefore = s.Now + rootDwell
		handOver(s, moves[0])
	}
}

func handOver(s *service.Step, m refine.Move) {
	for _, n := range s.Tree.Neighbors() {
		if m.Kind == refine.Handover && uint64(n.Contact.Node) == m.To {
			s.Tell(service.Handover{Link: n.Link})
		}
	}
}
