package datagram

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Leaky aggregation (Radoslavov, chapter 3). A link with too many entries is told
// prefixes instead, and so leaks channels that nobody behind it wants. Only the
// receiving end knows which those are, so it does the merging. It measures the
// leak and names the loudest leaked channels as exceptions, which leaves the
// quiet ones merged. The budget outranks the limit on entries.

const (
	reviewInterval = time.Second
	// minSample is how many datagrams a verdict on the leak needs, unless they
	// take maxSampleWait to come.
	minSample     = 4000
	maxSampleWait = 10 * time.Second
	// loudFor is how long an exception stands before the channel is heard again.
	loudFor = 30 * time.Minute
	// headroom aims below the budget, so that noise stays under it.
	headroom = 0.85
)

type merger struct {
	reviewAt clock.Time
	prefixes entries // replaced, and never changed: a Merging reads them
	awaited  *awaitedMerging
	loud     map[string]clock.Time // unwanted channels, and when they are forgiven
	// groups is how many prefixes and lone channels the next cover may have.
	groups, minGroups int
	// What the last cover was made for.
	coveredEntries, coveredLoud int

	leaks map[string]int // bytes by channel, for ranking

	// The sample in progress.
	sampleFrom            clock.Time
	heard, bytes, leaking int
}

func newMerger(entries int, clk *clock.Clock) *merger {
	return &merger{
		reviewAt: clk.After(reviewInterval), sampleFrom: clk.Now, groups: entries, minGroups: 1,
		loud: map[string]clock.Time{}, leaks: map[string]int{},
	}
}

// loudNames lists the exceptions in no fixed order.
func (m *merger) loudNames() []string {
	names := make([]string, 0, len(m.loud))
	for name := range m.loud {
		names = append(names, name)
	}
	return names
}

func (m *merger) observe(d *wire.Datagram, wanted bool) {
	size := len(d.Data) + 64 // an empty datagram has a cost too
	m.heard, m.bytes = m.heard+1, m.bytes+size
	if wanted || m.loud[d.Channel] != 0 || !m.prefixes.covers(d.Channel) {
		return
	}
	if m.leaking += size; len(m.leaks) < MaxChannels || m.leaks[d.Channel] > 0 {
		m.leaks[d.Channel] += size
	}
}

// review steers a link's leak toward the budget, and its entries toward the limit.
func (r *Router) review(k *link) {
	m := k.merger
	m.reviewAt = r.clock.After(reviewInterval)
	if m.awaited != nil || m.heard > 0 && m.heard < minSample && r.clock.Now-m.sampleFrom < maxSampleWait {
		return
	}
	leak, aim := float64(m.leaking)/float64(max(m.bytes, 1)), r.cfg.LeakBudget*headroom
	// Exceptions last, so chance alone must not keep adding them.
	noise := min(2*math.Sqrt(aim/float64(max(m.heard, 1))), r.cfg.LeakBudget-aim)
	m.sampleFrom, m.heard, m.bytes, m.leaking = r.clock.Now, 0, 0, 0

	groups := m.groups
	switch {
	case leak > aim+noise && len(m.loud) >= MaxChannels/2:
		m.groups = min(2*m.groups, MaxChannels)
		m.minGroups = m.groups
	case leak > aim+noise:
		r.silence(k, 1-aim/leak)
	case k.told.size() > r.cfg.MergeAbove:
		m.groups = max(m.groups/2, m.minGroups)
	}
	r.forgive(k)

	entries, links := r.Entries()
	entries += links - k.wants.size()
	if m.groups != groups || differs(entries, m.coveredEntries) || differs(len(m.loud), m.coveredLoud) {
		m.coveredEntries, m.coveredLoud = entries, len(m.loud)
		r.replan(k)
	}
}

func differs(now, before int) bool { return max(now-before, before-now) > before/4 }

// silence makes exceptions of the loudest channels, up to a share of the leak.
func (r *Router) silence(k *link, share float64) {
	type leak struct {
		channel string
		size    int
	}
	m, total := k.merger, 0
	leaks := make([]leak, 0, len(m.leaks))
	for channel, size := range m.leaks {
		leaks, total = append(leaks, leak{channel, size}), total+size
	}
	slices.SortFunc(leaks, func(a, b leak) int {
		return cmp.Or(cmp.Compare(b.size, a.size), strings.Compare(a.channel, b.channel))
	})
	for excess := int(share * float64(total)); excess > 0 && len(leaks) > 0; leaks = leaks[1:] {
		channel := leaks[0].channel
		excess -= leaks[0].size
		delete(m.leaks, channel)
		// Spread out, so that the channels do not all come back at once.
		m.loud[channel] = r.clock.Now + loudFor + loudFor*time.Duration(len(m.loud)%1024)/1024
		r.reconsider(k, changeOf(channel))
	}
}

func (r *Router) forgive(k *link) {
	m := k.merger
	for channel, until := range m.loud {
		if until <= r.clock.Now {
			delete(m.loud, channel)
			r.reconsider(k, changeOf(channel))
		}
	}
	if len(m.leaks) >= MaxChannels {
		clear(m.leaks)
	}
}
