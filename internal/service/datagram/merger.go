package datagram

import (
	"maps"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Leaky aggregation (Radoslavov, chapter 3). A link with too many entries is told
// prefixes instead, and so leaks channels that nobody behind it wants. Only the
// receiving end knows which those are, so it does the merging. It measures the
// leak and names the loudest leaked channels as exceptions, which leaves the
// quiet ones merged. The budget outranks the limit on entries.

// These are guesses.
const (
	reviewInterval = time.Second
	// maxExceptions leaves the other half of a link's entries to prefixes and channels.
	maxExceptions = MaxChannels / 2
	// Prefixes are chosen again once what they were chosen for has changed by this share.
	staleShare = 0.25
)

// mergeLimits are MergeAbove and LeakBudget of Config.
type mergeLimits struct {
	entries int
	leak    float64
}

// merger steers one link's leak toward the budget, and its entries toward the limit.
// It has at most one job out, and misses no change that is made meanwhile.
type merger struct {
	limits   mergeLimits
	reviewAt clock.Timer // always runs
	prefixes entries     // replaced, and never changed: a job reads them
	loud     loudChannels
	sample   sample

	// groups is how many prefixes and lone channels the next cover may have. It stays
	// at minGroups or above, since fewer have leaked more than exceptions could stop.
	groups, minGroups int
	// What the last cover was made for.
	coveredEntries, coveredLoud int

	awaited *merging
	missed  changes // since awaited began
}

func newMerger(now clock.Time, told int, limits mergeLimits) *merger {
	m := &merger{limits: limits, loud: newLoudChannels(), sample: sample{from: now}, groups: told, minGroups: 1}
	m.reviewAt.Set(now, reviewInterval)
	return m
}

func (m *merger) note(changed changes) {
	if m.awaited != nil {
		m.missed.add(changed)
	}
}

func (m *merger) observe(d *wire.Datagram, wanted bool) {
	size := len(d.Data) + datagramOverhead
	// Any other unwanted one was on its way when the link was told, and is no leak.
	leaked := !wanted && !m.loud.has(d.Channel) && m.prefixes.covers(d.Channel)
	m.sample.add(size, leaked)
	if leaked {
		m.loud.charge(d.Channel, size)
	}
}

// review returns the exceptions that have come or gone, and a job if other prefixes are
// due. The link has been told so many entries.
func (m *merger) review(now clock.Time, told int, d demand) (changes, *merging) {
	m.reviewAt.Set(now, reviewInterval)
	if m.awaited != nil || !m.sample.complete(now) {
		return changes{}, nil
	}
	excess, groups := m.sample.excess(m.limits.leak), m.groups
	m.sample = sample{from: now}

	var changed changes
	switch {
	case excess > 0 && m.loud.size() >= maxExceptions:
		m.groups = min(2*m.groups, MaxChannels)
		m.minGroups = m.groups
	case excess > 0:
		changed.names = m.loud.exclude(now, excess)
	case told > m.limits.entries:
		m.groups = max(m.groups/2, m.minGroups)
	}
	changed.names = append(changed.names, m.loud.expire(now)...)

	if m.groups != groups || stale(m.coveredEntries, d.size()) || stale(m.coveredLoud, m.loud.size()) {
		m.coveredEntries, m.coveredLoud = d.size(), m.loud.size()
		m.awaited = m.newJob(told, d)
	}
	return changed, m.awaited
}

func stale(then, now int) bool { return max(now-then, then-now) > int(staleShare*float64(then)) }

func (m *merger) newJob(told int, d demand) *merging {
	j := &merging{
		wanted: make([]wire.Entry, 0, d.size()), loud: m.loud.names(), leaks: maps.Clone(m.loud.leaked),
		groups: m.groups, before: m.prefixes, needlessUpTo: -1,
	}
	for e := range d.all() {
		if e.Match != wire.Except {
			j.wanted = append(j.wanted, e)
		}
	}
	if told <= m.limits.entries {
		j.needlessUpTo = m.limits.entries / 2 // well below the limit, or merging would come and go
	}
	return j
}

// adopt takes the prefixes of the awaited job, and returns the entries that they may bear on.
func (m *merger) adopt(j *merging) changes {
	changed := m.missed
	changed.add(changes{names: j.changed})
	m.prefixes, m.awaited, m.missed = j.prefixes, nil, changes{}
	return changed
}
