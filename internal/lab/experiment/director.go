package experiment

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
)

// Order is one change that the simulator or an agent makes.
type Order struct {
	At     time.Duration
	Do     Change
	Member int
	Access sim.Access // for SetAccess
	// Sides, for SetSides, replaces all partitions. A member is on the last side
	// that lists it.
	Sides [][]int
}

// Change is a kind of Order.
type Change uint8

// The changes. The last three name no member.
const (
	Start Change = iota + 1
	Leave
	Crash
	Pause
	Resume
	SetAccess
	SetSides
	StopRendezvous
	StartRendezvous
)

// Director turns a plan's faults into orders. Faults may overlap, so the end of
// one must not undo another.
type Director struct {
	plan    *Plan
	cues    []cue
	inForce []*step
	present []bool
}

// cue is the beginning or the end of a step.
type cue struct {
	at   time.Duration
	step *step
	ends bool
}

// NewDirector stands before the plan's first step.
func (p *Plan) NewDirector() *Director {
	d := &Director{plan: p, present: make([]bool, p.Members())}
	var beginnings []cue
	for _, s := range p.steps {
		if beginnings = append(beginnings, cue{s.at, &s, false}); s.fault.lasts > 0 {
			d.cues = append(d.cues, cue{s.at + s.fault.lasts, &s, true})
		}
	}
	d.cues = append(d.cues, beginnings...) // at one time, what ends goes first
	slices.SortStableFunc(d.cues, func(a, b cue) int { return cmp.Compare(a.at, b.at) })
	return d
}

// Next is the time of the next orders, if any remain.
func (d *Director) Next() (time.Duration, bool) {
	if len(d.cues) == 0 {
		return 0, false
	}
	return d.cues[0].at, true
}

// Advance returns the orders for the time that Next gave. It calls root, which
// returns -1 if there is none, for a fault that names the root.
func (d *Director) Advance(root func() int) (orders []Order) {
	c := d.cues[0]
	d.cues = d.cues[1:]
	s, a := c.step, c.step.fault.action
	if s.fault.root && !c.ends {
		if member := root(); member >= 0 {
			s.members = []int{member}
		}
	}
	switch {
	case a.changesMembership():
		orders = d.changeMembership(s, a == join || a == arrive || c.ends)
	case c.ends:
		d.inForce = slices.DeleteFunc(d.inForce, func(other *step) bool { return other == s })
		orders = d.enforce(s)
	default:
		d.inForce = append(d.inForce, s)
		orders = d.enforce(s)
	}
	for i := range orders {
		orders[i].At = c.at
	}
	return orders
}

func (d *Director) changeMembership(s *step, comes bool) (orders []Order) {
	for _, member := range s.members {
		switch {
		case comes == d.present[member]: // a fault of the root came between
		case comes:
			orders = append(orders, Order{Do: SetAccess, Member: member, Access: d.access(member)}, Order{Do: Start, Member: member})
		case s.fault.action == leave:
			orders = append(orders, Order{Do: Leave, Member: member})
		default:
			orders = append(orders, Order{Do: Crash, Member: member})
		}
		d.present[member] = comes
	}
	return orders
}

func (d *Director) holds(a action, member int) bool {
	return slices.ContainsFunc(d.inForce, func(s *step) bool {
		return s.fault.action == a && (a == stop || slices.Contains(s.members, member))
	})
}

// enforce brings what a step touches in line with the faults in force.
func (d *Director) enforce(s *step) (orders []Order) {
	switch s.fault.action {
	case stop:
		if d.holds(stop, 0) {
			return []Order{{Do: StopRendezvous}}
		}
		return []Order{{Do: StartRendezvous}}
	case partition:
		order := Order{Do: SetSides}
		for _, other := range d.inForce {
			if other.fault.action == partition {
				order.Sides = append(order.Sides, other.members)
			}
		}
		return []Order{order}
	}
	for _, member := range s.members {
		switch {
		case s.fault.action == limit:
			orders = append(orders, Order{Do: SetAccess, Member: member, Access: d.access(member)})
		case d.holds(pause, member):
			orders = append(orders, Order{Do: Pause, Member: member})
		default:
			orders = append(orders, Order{Do: Resume, Member: member})
		}
	}
	return orders
}

// access lets a later limit overrule what an earlier one also names.
func (d *Director) access(member int) sim.Access {
	own, s := d.plan.network.Access(member), &d.plan.scenario
	access := sim.Access{Down: own.Down, Up: own.Up, Queue: s.queue, Loss: s.loss}
	for _, s := range d.inForce {
		if f := s.fault; f.action == limit && slices.Contains(s.members, member) {
			access.Down, access.Up, access.Loss = cmp.Or(f.down, access.Down), cmp.Or(f.up, access.Up), cmp.Or(f.loss, access.Loss)
		}
	}
	return access
}
