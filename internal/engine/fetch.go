package engine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// A neighbour may have joined after the messages that this member lacks, or retain
// too little to have them. It then says Short and names others. This member probes them, takes one
// catch-up from the nearest that is old enough, and asks the neighbour again.
// If nobody has everything, it gives up what nobody has, and tries again.
//
// Nothing comes from the neighbour meanwhile, so the search has to be quick
// even when most of those named are dead.

const (
	maxDonors   = 64 // probed in one round
	maxAtOnce   = 8  // asked side by side; one at first, and one more for each that fails
	maxSupplies = 16
	// A round that found nothing is repeated: once if somebody was silent, and
	// more often if somebody was alive but did not serve.
	silentRounds = 2
	busyRounds   = 6
	fetchRetry   = 250 * time.Millisecond
	// donorPatience is on top of the round trips of a handshake.
	donorPatience = 3 * time.Second
)

type fetch struct {
	short   []shortLink
	queue   []*hmtp.Answer // alive, and not yet asked
	donors  []*donor
	probing int
	rounds  int
	nextAt  clock.Time // of the next round, or the end if no neighbour waits
	fetchRound
}

// shortLink leads to a neighbour that has answered Short.
type shortLink struct {
	id      wire.Link
	floors  []wire.Mark
	lacked  uint64 // batches up to the floors, when it answered
	waiting bool   // for this member to ask again
}

type fetchRound struct {
	seen         map[wire.Node]bool
	failed       int
	silent, busy bool
	shorts       []*wire.Short // of neighbours and donors
}

type donor struct {
	*hmtp.Answer
	link     *link
	deadline clock.Time // of the dial
}

// donorsFor lists members that may be older than this one, nearest first.
func (e *Engine) donorsFor(asker *link) []wire.Contact {
	var list []wire.Contact
	for n := range e.tree.Neighbors() {
		if n.Link != asker.id && !e.find(n.Link).suspect {
			list = append(list, n.Contact)
		}
	}
	if path := e.tree.Rootpath(); len(path) > 2 {
		list = append(list, path[0].Contact)
	}
	list = append(list, e.tree.Known()...)
	return list[:min(len(list), wire.MaxContacts)]
}

func (e *Engine) supply(k *link, f *wire.Attach) {
	if f.To != e.cfg.Self.Node || !e.log.Begun() || e.cfg.Outside || e.tree.Owns(k.id) || e.count(forSupply) >= maxSupplies {
		e.host.Send(k.id, &wire.Refuse{})
		return
	}
	k.purpose = forSupply
	e.log.Open(k.id, flood.Supply)
}

func (e *Engine) receiveShort(k *link, short *wire.Short) {
	switch {
	case k.purpose == forFetch:
		e.fetch.takeDonor(k)
		e.fetch.failed++
		e.close(k, true)
		e.probeDonors(short.Try)
	case k.carries && e.log.Lacks(short.Floors) == 0: // they have come by another link
		e.log.Ask(k.id)
		return
	case k.carries:
		e.noteShortNeighbor(k, short)
		e.probeDonors(slices.Concat(short.Try, e.donorsFor(k)))
	default:
		return
	}
	if f := e.fetch; len(f.shorts) < 2*maxDonors {
		f.shorts = append(f.shorts, short)
	}
	e.advanceFetch()
}

func (e *Engine) noteShortNeighbor(k *link, short *wire.Short) {
	if e.fetch == nil {
		e.fetch = &fetch{}
	}
	f, now := e.fetch, shortLink{k.id, short.Floors, e.log.Lacks(short.Floors), true}
	at := slices.IndexFunc(f.short, func(s shortLink) bool { return s.id == k.id })
	if at < 0 {
		at, f.rounds, f.fetchRound = len(f.short), 0, fetchRound{}
		f.short = append(f.short, now)
	} else if now.lacked < f.short[at].lacked {
		f.fetchRound = fetchRound{} // a donor that was short may now do
	} else {
		f.failed++ // the last one had nothing
	}
	f.short[at], f.nextAt = now, 0
}

func (e *Engine) probeDonors(contacts []wire.Contact) {
	f := e.fetch
	if f.seen == nil {
		f.seen = map[wire.Node]bool{e.cfg.Self.Node: true}
	}
	for _, c := range contacts {
		if f.seen[c.Node] || len(f.seen) > maxDonors {
			continue
		}
		f.seen[c.Node] = true
		f.probing++
		e.tree.Probe(c, func(a *hmtp.Answer) {
			if f.probing--; a == nil {
				f.silent = true
			} else if !slices.ContainsFunc(f.queue, func(q *hmtp.Answer) bool { return q.Contact.Node == c.Node }) {
				f.queue = append(f.queue, a)
			}
			if e.fetch == f {
				e.advanceFetch()
			}
		})
	}
}

func (f *fetch) takeDonor(k *link) *donor {
	at := slices.IndexFunc(f.donors, func(d *donor) bool { return d.link == k })
	d := f.donors[at]
	f.donors = slices.Delete(f.donors, at, at+1)
	return d
}

func (e *Engine) advanceFetch() {
	f := e.fetch
	if f.nextAt != 0 {
		return
	}
	waiting := slices.DeleteFunc(slices.Clone(f.short), func(s shortLink) bool { return !s.waiting || e.find(s.id) == nil })
	if len(waiting) == 0 {
		e.dropDonors()
		e.fetch = nil
		return
	}
	for len(f.queue) > 0 && len(f.donors) < min(1+f.failed, maxAtOnce) {
		e.dialDonor(f.queue[0])
		f.queue = f.queue[1:]
	}
	switch {
	case f.probing > 0 || len(f.donors) > 0:
	case f.silent && f.rounds+1 < silentRounds, f.busy && f.rounds+1 < busyRounds:
		f.rounds++
		f.fetchRound, f.nextAt = fetchRound{}, e.clock.After(fetchRetry*time.Duration(f.rounds))
	default:
		e.log.GiveUp(e.unobtainable(waiting))
		f.fetchRound = fetchRound{}
		e.askAgain()
	}
}

// unobtainable returns, for each sender that holds up a neighbour and whose next
// batch nobody has, the lowest floor. If there is no such sender, the messages
// exist, but no member has them in one causal order: the least is given up.
func (e *Engine) unobtainable(waiting []shortLink) (marks []wire.Mark) {
	obtainable, lowest := map[wire.Node]bool{}, map[wire.Origin]wire.Mark{}
	least := waiting[0].floors
	for _, short := range e.fetch.shorts {
		for _, n := range short.Has {
			obtainable[n] = true
		}
		for _, m := range short.Floors {
			if low, ok := lowest[m.Origin]; !ok || m.Index < low.Index {
				lowest[m.Origin] = m
			}
		}
		if e.log.Lacks(short.Floors) < e.log.Lacks(least) {
			least = short.Floors
		}
	}
	for _, s := range waiting {
		for _, m := range s.floors {
			if low, ok := lowest[m.Origin]; ok && !obtainable[m.Origin.Node] {
				marks = append(marks, low)
			}
		}
	}
	if len(marks) == 0 {
		return least
	}
	return marks
}

func (e *Engine) dialDonor(a *hmtp.Answer) {
	deadline := e.clock.After(donorPatience + 6*a.RTT + e.timeout(0))
	e.fetch.donors = append(e.fetch.donors, &donor{a, e.dial(a.Nearest().Addrs, forFetch), deadline})
}

func (e *Engine) askDonor(k *link) {
	d := e.fetch.donors[slices.IndexFunc(e.fetch.donors, func(d *donor) bool { return d.link == k })]
	d.deadline = 0
	e.host.Send(k.id, &wire.Attach{From: e.cfg.Self, To: d.Contact.Node, Want: wire.Fetch})
	e.log.Open(k.id, flood.Fetch)
}

func (e *Engine) finishDonor(k *link) {
	e.host.Notify(event.Event{Kind: event.Fetched, Peer: e.fetch.takeDonor(k).Contact.Node})
	e.close(k, true)
	e.askAgain()
}

func (e *Engine) loseDonor(k *link) {
	f := e.fetch
	f.takeDonor(k)
	f.failed++
	f.busy = true
	e.advanceFetch()
}

// askAgain keeps the search's state for a while: a neighbour that is content
// says nothing, and one that is not answers Short again.
func (e *Engine) askAgain() {
	f, wait := e.fetch, time.Duration(0)
	f.short = slices.DeleteFunc(f.short, func(s shortLink) bool { return e.find(s.id) == nil })
	for i, s := range f.short {
		if s.waiting {
			f.short[i].waiting = false
			e.log.Ask(s.id)
			wait = max(wait, deadAfter+4*e.timeout(s.id))
		}
	}
	e.dropDonors()
	if f.nextAt = e.clock.After(wait); wait == 0 {
		e.fetch = nil
	}
}

// dropDonors puts those that are being asked back in the queue.
func (e *Engine) dropDonors() {
	f := e.fetch
	for _, d := range f.donors {
		e.close(d.link, true)
		f.queue = append(f.queue, d.Answer)
	}
	f.donors = nil
}

func (e *Engine) tickFetch() {
	if e.fetch != nil && e.clock.Due(&e.fetch.nextAt) {
		e.askAgain()
	}
	for f, i := e.fetch, 0; f != nil && i < len(f.donors); i++ {
		if d := f.donors[i]; e.clock.Due(&d.deadline) {
			e.giveUp(d.link)
			i = -1 // that changed the list
		}
	}
}
