package planned

import (
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

// A plan must save planGain of the cost. One made from scratch moves nearly
// everybody, and must beat the other by freshGain. Both are guesses.
const (
	planGain  = 0.01
	freshGain = 0.03
)

// Planning is the making of one plan from one survey, which takes seconds in a
// large group. It shares nothing with the Planner, so it may run beside it.
type Planning struct {
	reports   []wire.Reported
	distances map[wire.Node][]wire.Distance // of earlier surveys, and after Run of this one
	orders    []wire.Order
}

// attached returns the reports of the members that hang from the first, parents
// first. Others were caught in the middle of a move.
func attached(reports []wire.Reported) (members []wire.Reported, index map[wire.Node]int) {
	children := map[wire.Node][]wire.Reported{}
	for _, m := range reports[1:] {
		children[m.Parent.To] = append(children[m.Parent.To], m)
	}
	members, index = reports[:1:1], map[wire.Node]int{reports[0].Contact.Node: 0}
	for i := 0; i < len(members); i++ {
		for _, m := range children[members[i].Contact.Node] {
			if _, seen := index[m.Contact.Node]; !seen {
				index[m.Contact.Node], members = len(members), append(members, m)
			}
		}
	}
	return members, index
}

// Run works out the moves. It gives up, with none, as soon as stopped is true.
func (p *Planning) Run(stopped func() bool) {
	members, index := attached(p.reports)
	sites, up := make([]site, len(members)), make([]edge, len(members))
	distances := make(map[wire.Node][]wire.Distance, len(members))
	for v, m := range members {
		if stopped() {
			return
		}
		sites[v].audience, sites[v].slots = float64(max(m.Audience, 1)), int(m.Slots)
		if v == 0 {
			continue
		}
		if m.Distances == nil {
			m.Distances = p.distances[m.Contact.Node]
		}
		distances[m.Contact.Node], up[v] = m.Distances, edge{index[m.Parent.To], millis(m.Parent.Delay)}
		for i, d := range slices.Concat([]wire.Distance{m.Parent}, m.Distances) {
			u, known := index[d.To]
			if !known || u == v || i > 0 && d.To == m.Parent.To {
				continue
			}
			sites[v].parents = append(sites[v].parents, edge{u, millis(d.Delay)})
			if m.Contact.Reach == wire.Open {
				sites[u].parents = append(sites[u].parents, edge{v, millis(d.Delay)})
			}
		}
	}
	p.distances = distances

	best := newLayout(sites, slices.Clone(up))
	before := best.cost()
	best.improve(stopped)
	if fresh := grow(sites, stopped); fresh != nil {
		fresh.improve(stopped)
		if fresh.cost() < (1-freshGain)*best.cost() {
			best = fresh
		}
	}
	if stopped() || best.cost() >= (1-planGain)*before {
		return
	}
	hops := make([]int, len(members))
	for _, v := range best.order[1:] {
		u := best.up[v].site
		hops[v] = hops[u] + 1
		if u != up[v].site && hops[v] < wire.MaxPlace {
			p.orders = append(p.orders, wire.Order{Member: members[v].Contact.Node, Parent: members[u].Contact, Depth: uint8(hops[v])})
		}
	}
}
