package refine

import (
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// Classes fall from the root outward (Striegel's EBM), so that a member's feed
// passes through none below its own. A join or a repair takes any parent, for
// speed. A member that then outranks its parent climbs: it takes the slot of its
// topmost lower ancestor. Each climb puts a higher class nearer the root, and no
// other move undoes that, so the tree comes to rest.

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

// keepsOrder reports whether a move leaves nobody below a lower class.
func (r *Refiner) keepsOrder(m move) bool {
	switch {
	case m.to.class < r.cfg.Class:
		return r.fleeing()
	case m.displace == nil:
		return true
	}
	return m.displace.class <= min(r.cfg.Class, r.parentClass())
}

func (r *Refiner) climb() {
	c, path, now := &r.climber, r.tree.Rootpath(), r.clock.Now
	if !r.outranksParent() || now < c.from || r.tree.Busy() || r.trial != nil {
		return
	}
	lower := 1 // a lower root hands its role over instead
	for lower < len(path)-1 && path[lower].Class >= r.cfg.Class {
		lower++
	}
	above, displace := path[lower-1].Contact, path[lower].Contact.Node
	if displace == r.cfg.Self || r.avoids(above.Node) {
		return
	}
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

// higherChild returns the child of the highest class above this root's, or nil.
func (r *Refiner) higherChild() (heir *neighbor) {
	best := r.cfg.Class
	for _, n := range r.neighbors {
		if n.summed && !n.Foster && n.sums.Class > best && r.tree.MayInherit(n.Contact) {
			heir, best = n, n.sums.Class
		}
	}
	return heir
}
