package experiment

import (
	"math"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/topology"
)

const (
	noParent = -1
	outside  = -2 // not running, or without a living parent
)

// Large groups' distributions come from a sample of the senders. Stretch is
// exact at any size.
const (
	maxPairs         = 4_000_000
	maxMulticastRuns = 100
)

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

// tree is a snapshot of the members that hang from one root.
type tree struct {
	network  *topology.Network
	sends    []bool
	parent   []int
	children [][]int
	order    []int // parents before their children
}

// largestTree leaves out orphans, loops and the smaller trees of a split group.
func largestTree(network *topology.Network, sends []bool, parent []int) *tree {
	t := &tree{network: network, sends: sends, parent: parent, children: make([][]int, len(parent))}
	for member, p := range parent {
		if p >= 0 {
			t.children[p] = append(t.children[p], member)
		}
	}
	for root, p := range parent {
		if p != noParent {
			continue
		}
		order := []int{root}
		for i := 0; i < len(order); i++ {
			order = append(order, t.children[order[i]]...)
		}
		if len(order) > len(t.order) {
			t.order = order
		}
	}
	return t
}

// root is -1 in an empty tree.
func (t *tree) root() int {
	if len(t.order) == 0 {
		return -1
	}
	return t.order[0]
}

func (t *tree) senders() []int {
	return slices.DeleteFunc(slices.Clone(t.order), func(member int) bool { return !t.sends[member] })
}

func (t *tree) neighbors(member int) int {
	if t.parent[member] >= 0 {
		return len(t.children[member]) + 1
	}
	return len(t.children[member])
}

// delaySum adds up the delay along the tree over all pairs, in linear time:
// each link counts once for every pair that it separates.
func (t *tree) delaySum() (ms float64) {
	size, senders := make([]int, len(t.parent)), make([]int, len(t.parent))
	allSenders := len(t.senders())
	for _, member := range slices.Backward(t.order) {
		if size[member]++; t.sends[member] {
			senders[member]++
		}
		if p := t.parent[member]; p >= 0 {
			ms += millis(t.network.Delay(member, p)) * float64(senders[member]*(len(t.order)-size[member]))
			ms += millis(t.network.Delay(p, member)) * float64((allSenders-senders[member])*size[member])
			size[p], senders[p] = size[p]+size[member], senders[p]+senders[member]
		}
	}
	return ms
}

// directSum keeps the sum of direct delays over the pairs of a tree whose
// members change little from one sample to the next.
type directSum struct {
	counted []bool
	total   time.Duration
}

func (d *directSum) of(t *tree) (ms float64) {
	wanted := make([]bool, len(t.parent))
	for _, member := range t.order {
		wanted[member] = true
	}
	if d.counted == nil {
		d.counted = make([]bool, len(wanted))
	}
	for member := range wanted {
		if wanted[member] == d.counted[member] {
			continue
		}
		var share time.Duration
		for other, counted := range d.counted {
			if counted && t.sends[member] {
				share += t.network.Delay(member, other)
			}
			if counted && t.sends[other] {
				share += t.network.Delay(other, member)
			}
		}
		if d.counted[member] = wanted[member]; !wanted[member] {
			share = -share
		}
		d.total += share
	}
	return millis(d.total)
}

// delaysFrom fills in each member's delay from the sender along the tree.
func (t *tree) delaysFrom(sender int, delay []time.Duration) {
	for _, member := range t.order {
		delay[member] = -1
	}
	delay[sender] = 0
	for member := sender; t.parent[member] >= 0; member = t.parent[member] {
		delay[t.parent[member]] = delay[member] + t.network.Delay(member, t.parent[member])
	}
	for _, member := range t.order {
		if delay[member] < 0 {
			delay[member] = delay[t.parent[member]] + t.network.Delay(t.parent[member], member)
		}
	}
}

// thin returns at most limit of the members, evenly spaced by number.
func thin(members []int, limit int) []int {
	members = slices.Sorted(slices.Values(members))
	kept := make([]int, min(limit, len(members)))
	for i := range kept {
		kept[i] = members[i*len(members)/len(kept)]
	}
	return kept
}

func (t *tree) measure(directMs float64) (TreeMetrics, Quantiles) {
	var m TreeMetrics
	depth := make([]int, len(t.parent))
	for _, member := range t.order {
		if p := t.parent[member]; p >= 0 {
			depth[member] = depth[p] + 1
		}
		m.Depth, m.NeighborsMax = max(m.Depth, depth[member]), max(m.NeighborsMax, t.neighbors(member))
	}
	m.CostRatio = ratio(t.costMs(), t.spanningCostMs())
	senders := t.senders()
	pairs := float64(len(senders) * (len(t.order) - 1))
	if pairs == 0 {
		return m, Quantiles{}
	}
	m.TreeDelayMs, m.DirectMs = t.delaySum()/pairs, directMs/pairs
	m.Stretch = m.TreeDelayMs / m.DirectMs

	var direct, along, ratios []float64
	delay := make([]time.Duration, len(t.parent))
	for _, sender := range thin(senders, maxPairs/len(t.order)) {
		t.delaysFrom(sender, delay)
		for _, member := range t.order {
			if member != sender {
				d, a := millis(t.network.Delay(sender, member)), millis(delay[member])
				direct, along, ratios = append(direct, d), append(along, a), append(ratios, a/d)
				m.RatioMean += a / d
			}
		}
	}
	q := Quantiles{DirectMs: quantiles(direct), TreeMs: quantiles(along), Ratio: quantiles(ratios)}
	m.RatioMean, m.RatioP90, m.RatioMax = m.RatioMean/float64(len(ratios)), q.Ratio[90], q.Ratio[100]
	return m, q
}

// linkMs is the mean of a link's two directions.
func (t *tree) linkMs(a, b int) float64 {
	return millis(t.network.Delay(a, b)+t.network.Delay(b, a)) / 2
}

func (t *tree) costMs() (sum float64) {
	for _, member := range t.order {
		if p := t.parent[member]; p >= 0 {
			sum += t.linkMs(member, p)
		}
	}
	return sum
}

// spanningCostMs is the cost of the minimum spanning tree, by Prim's algorithm.
func (t *tree) spanningCostMs() (sum float64) {
	open := slices.Clone(t.order)
	distance := slices.Repeat([]float64{math.Inf(1)}, len(t.parent))
	for next := 0; len(open) > 1; {
		added := open[next]
		open, next = slices.Delete(open, next, next+1), 0
		for i, member := range open {
			distance[member] = min(distance[member], t.linkMs(added, member))
			if distance[member] < distance[open[next]] {
				next = i
			}
		}
		sum += distance[open[next]]
	}
	return sum
}

// measureRouters is nil unless the network has routers and the tree a sender.
func (t *tree) measureRouters() *RouterMetrics {
	senders := thin(t.senders(), maxMulticastRuns)
	if !t.network.HasRouters() || len(senders) == 0 {
		return nil
	}
	var m RouterMetrics
	var coreMs, lastHopsMs, multicastMs float64
	copies, crossings := map[int]int{}, 0
	for _, member := range t.order {
		lastHopsMs += millis(t.network.LastHop(member))
		if p := t.parent[member]; p >= 0 {
			for _, link := range t.network.Route(p, member) {
				copies[link]++
				crossings++
				coreMs += millis(t.network.LinkDelay(link))
				m.StressMax = max(m.StressMax, copies[link])
			}
		}
	}
	for _, sender := range senders {
		used := map[int]bool{}
		for _, member := range t.order {
			for _, link := range t.network.Route(sender, member) {
				if !used[link] {
					used[link] = true
					multicastMs += millis(t.network.LinkDelay(link)) / float64(len(senders))
				}
			}
		}
	}
	m.StressMean = ratio(float64(crossings), float64(len(copies)))
	m.NetworkCostRatio, m.MulticastCostRatio = ratio(coreMs, multicastMs), ratio(t.costMs(), multicastMs+lastHopsMs)
	return &m
}
