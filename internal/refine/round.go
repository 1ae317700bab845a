package refine

import (
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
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
	swap         bool
	price
}

// ownPlace is nil unless this member is free to move and knows where it is.
func (r *Refiner) ownPlace() *wire.Place {
	if r.parent == nil || r.parent.Foster || r.clock.Now-r.parent.since < restAfterMove || r.shaken() && !r.misplaced() {
		return nil
	}
	return r.Place()
}

func (r *Refiner) startRound() {
	place := r.ownPlace()
	if place == nil || !r.fleeing() && (onLAN(place.Path) && !r.outranksParent() || r.parent.bad(r.clock.Now)) {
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

// onLAN reports whether no link between the root and a member leaves a LAN.
func onLAN(path []wire.Step) bool {
	for _, s := range path {
		if s.Delay > 0 {
			return false
		}
	}
	return true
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
		if p, ok := priceMove(mine.Path, a.Info.Place.Path, e.delay()); ok {
			e.answer, e.promise, e.thin = a, p.gain/p.load, a.Info.Place.Thin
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
	mine, most := r.ownPlace(), 0.0
	if mine == nil {
		return move{}, false
	}
	consider := func(m move) {
		if m, ok := r.priced(mine, m); ok && r.bar().excess(m.price) > most {
			best, most, found = m, r.bar().excess(m.price), true
		}
	}
	for _, e := range probed {
		if e.answer == nil {
			continue
		}
		consider(move{to: e})
		if path := e.answer.Info.Place.Path; len(path) > 1 {
			if above := r.book.find(path[len(path)-2].Node); above != nil {
				consider(move{to: above, displace: e})
				consider(move{to: above, displace: e, swap: true})
			}
		}
	}
	return best, found
}

// priced fills in the price of a move, and fails if it cannot be made.
func (r *Refiner) priced(mine *wire.Place, m move) (_ move, ok bool) {
	to, other := m.to, m.displace
	if to.rtt == 0 || to.contact.Node == r.parent.Contact.Node || r.avoids(to.contact.Node) || to.thin && !r.fleeing() || !r.keepsOrder(m) {
		return m, false
	}
	if other == nil {
		if to.answer != nil && to.answer.Info.Room {
			m.price, ok = priceMove(mine.Path, to.answer.Info.Place.Path, to.delay())
		}
		return m, ok
	}
	if other.answer == nil || r.fleeing() {
		return m, false
	}
	switch path := other.answer.Info.Place.Path; {
	case len(path) < 2 || path[len(path)-2].Node != to.contact.Node:
	case m.swap:
		m.price, ok = priceSwap(mine.Path, path, to.delay(), other.delay())
		ok = ok && r.parent.Contact.Reach == wire.Open
	case r.tree.Spare() > 0 && !r.thin():
		m.price, ok = priceTakeover(mine.Path, path, to.delay(), other.delay())
	}
	return m, ok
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
			if m, ok := r.priced(mine, m); ok && r.bar().excess(m.price) > 0 {
				change := r.tree.Move
				if m.swap {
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
