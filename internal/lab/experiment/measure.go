package experiment

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

const (
	// settleTolerance is how near the final stretch counts as having arrived.
	settleTolerance = 0.1
	maxSamples      = 1200
	// DrainLimit is how long after the end messages may still arrive.
	DrainLimit = time.Minute
)

// Events in a member's life that its engine does not report.
const (
	Started event.Kind = "started"
	Leaving event.Kind = "leaving"
	Crashed event.Kind = "crashed"
)

// recorder measures a run, simulated or real.
type recorder struct {
	*Plan
	folder *Folder // may be nil

	stays      []*stay // the latest of each member, or nil
	byNode     map[wire.Node]*stay
	deliveries deliveries

	metrics  Metrics
	switches []int // by member
	peak     []int // neighbours, by member
	direct   directSum
	timeline []Sample
}

// stay is one member's time in the group, from a join to its end.
type stay struct {
	*account
	member, number int // the number counts that member's stays from 1

	running, root bool
	parent        wire.Node
	// Bytes sent so far, by the last sample, and by the time the group settled.
	sent, sampled, unsettled traffic
}

type traffic struct{ control, all uint64 }

func (p *Plan) newRecorder(folder *Folder) *recorder {
	n := p.Members()
	r := &recorder{
		Plan: p, folder: folder, stays: make([]*stay, n), byNode: map[wire.Node]*stay{},
		switches: make([]int, n), peak: make([]int, n),
	}
	r.deliveries.late, r.deliveries.settledFrom = p.scenario.late, p.settledFrom()
	r.metrics.SwitchesByCause = map[string]int{}
	return r
}

func (p *Plan) samplePeriod() time.Duration {
	return max(time.Second, (p.scenario.duration / maxSamples).Round(time.Second))
}

func (r *recorder) observe(now time.Duration, st *stay, e event.Event) {
	switch {
	case e.Kind == Started:
		if st.number = 1; r.stays[st.member] != nil {
			st.number += r.stays[st.member].number
		}
		r.stays[st.member], st.running = st, true
	case e.Kind == Crashed || e.Kind == event.Left:
		st.running = false
	case e.Kind == event.Attached && e.Cause != event.Join && e.Cause != event.Handover && now <= r.scenario.duration:
		r.switches[st.member]++
		r.metrics.Switches++
		r.metrics.SwitchesByCause[string(e.Cause)]++
		if now >= r.deliveries.settledFrom {
			r.metrics.SwitchesSettled++
		}
	}
	other := -1
	if peer := r.byNode[e.Peer]; peer != nil {
		other = r.rows[peer.member]
	}
	r.folder.event(now, r.rows[st.member], st.number, e, other)
}

// read takes a run of one sender's messages, or the report that they are lost.
func (r *recorder) read(now time.Duration, from, to *stay, first, last int, lost bool) {
	if lost {
		r.deliveries.gap(from.account, to.account, first, last)
		return
	}
	direct := r.network.Delay(from.member, to.member)
	for number := first; number <= last; number++ {
		if r.deliveries.deliver(now, from.account, to.account, number, direct) {
			r.folder.delivery(from.sentAt[number-1], now, r.rows[from.member], from.number, number, r.rows[to.member])
		}
	}
}

func (r *recorder) running() []*stay {
	return slices.DeleteFunc(slices.Clone(r.stays), func(st *stay) bool { return st == nil || !st.running })
}

// snapshot believes each member about who its parent is.
func (r *recorder) snapshot() *tree {
	parent := slices.Repeat([]int{outside}, len(r.stays))
	for _, st := range r.running() {
		if above := r.byNode[st.parent]; st.root {
			parent[st.member] = noParent
		} else if above != nil && above.running {
			parent[st.member] = above.member
		}
	}
	return largestTree(r.network, r.sends, parent)
}

func bitRate(bytes uint64, period time.Duration) float64 {
	return ratio(8*float64(bytes), period.Seconds())
}

func (r *recorder) sample(now, period time.Duration) {
	t, members := r.snapshot(), r.running()
	var sent traffic
	for _, st := range members {
		sent = traffic{sent.control + st.sent.control - st.sampled.control, sent.all + st.sent.all - st.sampled.all}
		if st.sampled = st.sent; now <= r.deliveries.settledFrom {
			st.unsettled = st.sent
		}
		r.peak[st.member] = max(r.peak[st.member], t.neighbors(st.member))
	}
	recent, n := &r.deliveries.recent, float64(len(members))
	r.timeline = append(r.timeline, Sample{
		TimeS: now.Seconds(), Members: len(members), InTree: len(t.order),
		Stretch: ratio(t.delaySum(), r.direct.of(t)), Switches: r.metrics.Switches,
		Delivered: recent.count, DeliveryMs: recent.meanMs(), DeliveryMaxMs: recent.maxMs,
		ControlBitsPerS: ratio(bitRate(sent.control, period), n), UploadBitsPerS: ratio(bitRate(sent.all, period), n),
	})
	*recent = delays{}
	r.folder.tree(now, t, r.rows)
}

// measureTraffic covers the samples of the settled group.
func (r *recorder) measureTraffic() {
	m, counted := &r.metrics, 0.0
	end := r.scenario.duration - r.deliveries.settledFrom.Truncate(r.samplePeriod())
	for _, st := range r.running() {
		period := min(end, r.scenario.duration-min(st.joinedAt, r.scenario.duration))
		if period < min(end, r.samplePeriod()) {
			continue // too new to have a rate
		}
		control, all := bitRate(st.sent.control-st.unsettled.control, period), bitRate(st.sent.all-st.unsettled.all, period)
		m.ControlBitsPerS, m.ControlBitsPerSMax = m.ControlBitsPerS+control, max(m.ControlBitsPerSMax, control)
		m.UploadBitsPerS, m.UploadBitsPerSMax = m.UploadBitsPerS+all, max(m.UploadBitsPerSMax, all)
		counted++
	}
	m.ControlBitsPerS, m.UploadBitsPerS = ratio(m.ControlBitsPerS, counted), ratio(m.UploadBitsPerS, counted)
}

// measureTree begins the result, with the tree as it stands.
func (r *recorder) measureTree(kind Kind) *Result {
	s, m, t := &r.scenario, &r.metrics, r.snapshot()
	result := &Result{Version: resultVersion, Kind: kind, Build: Build(), Settings: s.describe(), Notes: slices.Clone(r.Notes()), Timeline: r.timeline}
	result.Tree, result.Senders = r.describeTree(t)
	m.TreeMetrics, result.Quantiles = t.measure(r.direct.of(t))
	m.RouterMetrics = t.measureRouters()
	if m.Detached = len(r.running()) - len(t.order); m.Detached > 0 {
		result.Notes = append(result.Notes, fmt.Sprintf("%d members ended outside the largest tree; the tree's figures leave them out", m.Detached))
	}
	if m.Stretch == 0 {
		result.Notes = append(result.Notes, "the final tree lacks a sender or a receiver, so its delays and ratios read 0")
	}
	m.SwitchesMax, m.SwitchesPerMember = slices.Max(r.switches), ratio(float64(m.Switches), float64(len(r.deliveries.accounts)))
	m.LastChangeS, m.SettledFromS = r.lastChange().Seconds(), r.deliveries.settledFrom.Seconds()
	m.SettleS = settleTime(r.timeline, m.Stretch, m.LastChangeS)
	for _, f := range s.faults {
		result.Faults = append(result.Faults, Span{f.text, f.at.Seconds(), f.end().Seconds()})
	}
	return result
}

// measureDeliveries completes the result, once the last messages have arrived.
func (r *recorder) measureDeliveries(result *Result) {
	r.metrics.DeliveryMetrics, result.Quantiles.DeliveryMs = r.deliveries.close(r.lastChange(), r.scenario.duration)
	result.Metrics = r.metrics
}

func (r *recorder) describeTree(t *tree) (nodes []Node, senders []int) {
	nodes, senders = []Node{}, []int{} // never null in JSON
	for _, member := range t.order {
		node := Node{Host: r.rows[member], Parent: noParent, Label: r.network.Label(member), Switches: r.switches[member], PeakNeighbors: r.peak[member]}
		if p := t.parent[member]; p >= 0 {
			node.Parent, node.LinkMs = r.rows[p], millis(r.network.Delay(p, member))
		}
		if nodes = append(nodes, node); r.sends[member] {
			senders = append(senders, node.Host)
		}
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.Host, b.Host) })
	slices.Sort(senders)
	return nodes, senders
}

// settleTime is how long after the last change all members were in one tree
// whose stretch stayed near the final one.
func settleTime(timeline []Sample, final, lastChangeS float64) float64 {
	for i, sample := range slices.Backward(timeline) {
		if sample.InTree < sample.Members || math.Abs(sample.Stretch-final) > settleTolerance*final {
			return max(timeline[min(i+1, len(timeline)-1)].TimeS-lastChangeS, 0)
		}
	}
	return 0
}
