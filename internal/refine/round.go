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

// A round probes members a few at a time, each batch chosen by what the last
// one found. The best move goes on trial, and is priced again before it is made.

const (
	batchSize      = 4
	eagerBatches   = 3
	settledBatches = 1
	restFactor     = 3
	// restAfterMove lets the sums catch up with a move.
	restAfterMove = 2 * time.Second
)

type round struct {
	began            clock.Time
	batches, pending int
	probed           []*entry
}

// move is a change of parent. If displace is set, this member takes its slot,
// and adopts it or gives it the old one.
type move struct {
	to, displace *entry
	refine.Move
}

// ownPlace is nil unless this member is free to move and knows where it is.
func (r *Refiner) ownPlace() *wire.Place {
	if r.parent == nil || r.parent.Foster || r.clock.Now-r.parent.since < restAfterMove || r.shaken() && !r.misplaced() {
		return nil
	}
	return r.Place()
}

func (r *Refiner) startRound() {
	if r.ownPlace() == nil {
		return
	}
	path := r.tree.Rootpath()
	for _, hop := range path[:len(path)-1] {
		r.book.add(hop.Contact, 0)
	}
	if known := r.tree.Known(); len(known) > 0 {
		r.book.add(known[r.rand.IntN(len(known))], unknown)
	}
	r.uplink.asked = true // a takeover brings a child
	r.round = &round{began: r.clock.Now, batches: settledBatches}
	if r.eager() {
		r.round.batches = eagerBatches
	}
	r.probeBatch(r.round)
}

func (r *Refiner) probeBatch(rd *round) {
	var batch []*entry
	for i := 0; i < batchSize && rd.batches > 0; i++ {
		e := r.book.best(r.due)
		if r.follows() {
			e = r.book.bestUnprobed()
		} else if i == 0 { // one by chance, so that no branch goes unseen
			e = r.book.next(r.rand.IntN(len(r.book)), r.due)
		}
		if e != nil && (!r.follows() || r.follower.mayMeasure()) {
			e.probedAt, batch = r.clock.Now, append(batch, e)
		}
	}
	if rd.batches--; len(batch) == 0 {
		r.endRound(rd)
		return
	}
	r.probeAll(rd, batch, func() { r.probeBatch(rd) })
}

func (r *Refiner) probeAll(rd *round, entries []*entry, then func()) {
	rd.probed, rd.pending = append(rd.probed, entries...), len(entries)
	for _, e := range entries {
		r.tree.Glance(e.contact, func(a *hmtp.Answer) {
			r.note(e, a)
			if rd.pending--; rd.pending == 0 {
				then()
			}
		})
	}
}

func (r *Refiner) note(e *entry, a *hmtp.Answer) {
	e.probedAt, e.answer, e.rtt, e.promise = r.clock.Now, nil, 0, hopeless
	if a == nil || a.Info.BelowAsker {
		return
	}
	e.nearest, e.rtt, e.class = a.Nearest(), max(a.RTT, 1), a.Info.Class
	e.promise = unknown
	if mine := r.Place(); mine != nil && a.Info.Place != nil {
		if p, ok := (&refine.Snapshot{Path: steps(mine.Path)}).Promise(refine.Candidate{Path: steps(a.Info.Place.Path), Delay: e.delay()}); ok {
			e.answer, e.promise, e.thin = a, p, a.Info.Place.Thin
		}
	}
	if e.class < r.cfg.Class && !r.fleeing() {
		e.promise = hopeless
	}
	for _, c := range a.Info.Children {
		if c.Node != r.cfg.Self {
			r.book.add(c, e.promise)
		}
	}
}

func (e *entry) delay() time.Duration { return beyondLAN(e.rtt / 2) }

func (r *Refiner) endRound(rd *round) {
	best, found := r.bestMove(rd.probed)
	for _, e := range rd.probed {
		e.answer = nil
	}
	r.book.trim()
	// Rounds are slow on a thin link, which they must leave mostly to the data.
	r.pace.roundAt = max(r.pace.roundAt, r.clock.Now+min(restFactor*(r.clock.Now-rd.began), eagerFor/4))
	if r.round = nil; found && !r.tree.Busy() && !r.follows() {
		r.startTrial(best)
	}
}

func (r *Refiner) bestMove(probed []*entry) (best move, found bool) {
	if r.ownPlace() == nil {
		return move{}, false
	}
	moves := refine.Cost.Moves(r.snapshot(probed...))
	if len(moves) == 0 {
		return move{}, false
	}
	return move{r.book.find(wire.Node(moves[0].To)), r.book.find(wire.Node(moves[0].Other)), moves[0]}, true
}

// confirm makes a move that has passed its trial, if it still pays.
func (r *Refiner) confirm(m move, link wire.Link) {
	entries, displace := []*entry{m.to}, wire.Node(0)
	if m.displace != nil {
		entries, displace = append(entries, m.displace), m.displace.contact.Node
	}
	r.round = new(round)
	r.probeAll(r.round, entries, func() {
		if mine := r.ownPlace(); mine != nil && m.to.answer != nil && r.tree.Trying() == link {
			m.to.rtt = min(m.to.rtt, max(2*r.host.Read(link).Delay, 1))
			same := func(o refine.Move) bool { return o.Kind == m.Kind && o.To == m.To && o.Other == m.Other }
			if slices.ContainsFunc(refine.Cost.Moves(r.snapshot(entries...)), same) {
				change := r.tree.Move
				if m.Kind == refine.Swap {
					change = r.tree.Swap
				}
				change(m.to.answer, displace, event.Refine)
			}
		}
		for _, e := range entries {
			e.answer = nil
		}
		r.round = nil
		r.tree.EndTry()
	})
}
