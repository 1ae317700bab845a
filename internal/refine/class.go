package refine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// maxClimbWait spaces the tries of a member for which there is no better place.
const maxClimbWait = time.Minute

type climber struct {
	from clock.Time
	wait time.Duration
}

func (r *Refiner) parentClass() wire.Class {
	if path := r.tree.Rootpath(); r.parent != nil && len(path) > 1 {
		return path[len(path)-2].Class
	}
	return r.cfg.Class
}

func (r *Refiner) outranksParent() bool { return r.parentClass() < r.cfg.Class }

// claimedClass is this member's claim to the root role.
func (r *Refiner) claimedClass() wire.Class {
	if r.uplink.shed && r.cfg.Class > r.parentClass() {
		return r.parentClass()
	}
	return r.cfg.Class
}

func (r *Refiner) climb() {
	c, path, now := &r.climber, r.tree.Rootpath(), r.clock.Now
	if !r.outranksParent() || now < c.from || r.tree.Busy() || r.trial != nil {
		return
	}
	m, ok := refine.ByClass(r.snapshot())
	if !ok {
		return
	}
	above, displace := path[slices.IndexFunc(path, func(h wire.Hop) bool { return uint64(h.Contact.Node) == m.To })].Contact, wire.Node(m.Other)
	if now-c.from > maxClimbWait {
		c.wait = 0
	}
	c.wait = min(max(2*c.wait, beat/2), maxClimbWait)
	c.from = now + r.jitter(c.wait)
	r.wake()
	r.tree.Probe(above, func(a *hmtp.Answer) {
		mayDisplace := path[len(path)-1].Contact.Reach == wire.Open // the displaced must be able to follow
		switch {
		case a == nil || a.Info.BelowAsker || !r.outranksParent():
		case a.Info.Room && (!mayDisplace || a.Info.Place == nil || !a.Info.Place.Thin):
			r.tree.Move(a, 0, event.Refine)
		case mayDisplace:
			r.tree.Move(a, displace, event.Refine)
		}
	})
}
