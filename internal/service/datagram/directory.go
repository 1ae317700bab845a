package datagram

import (
	"maps"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// A member that was seen is taken to be there for presenceLifetime. One that
	// is in use is looked for again sooner, so that no call has to wait.
	presenceLifetime = 10 * time.Second
	presenceRefresh  = 8 * time.Second
	// Likewise for a peer that a census lacked.
	absenceLifetime = 1250 * time.Millisecond
	absenceRefresh  = time.Second

	// Censuses that find no newcomer come censusBurst in a row, and then one in
	// each censusInterval.
	censusBurst    = 4
	censusInterval = time.Second
	// A call lets the latest census run for headStart before it begins another.
	headStart = 20 * time.Millisecond

	maxAbsent = 4096 // peers remembered as absent, and as heard from
)

// Serial numbers a directory's censuses in the order in which they begin, from 1.
type Serial uint64

// Directory says where chosen members are, and when to take a census for that.
//
// A member is found as soon as a census names it, however long other branches
// take. Absence takes a whole census, and no census that began before the peer
// was last heard from. What is known stays in force while a census that began
// in time is still open, so a silent branch delays no call that it need not.
type Directory struct {
	self  wire.Origin
	clock *clock.Clock

	tree      *Map
	sightings map[wire.ID]sighting
	absent    map[wire.ID]bool
	// These hold the first census whose word on a peer will count.
	sought, heard map[wire.ID]Serial

	open         []openCensus // oldest first
	begun, ended Serial       // the latest
	endedAt      clock.Time
	refresh      bool       // something in use is getting old
	paidUntil    clock.Time // runs ahead of the clock by censusInterval for each census
}

type sighting struct {
	by Serial
	at clock.Time
}

type openCensus struct {
	serial  Serial
	beganAt clock.Time
}

// NewDirectory returns a directory that knows nobody.
func NewDirectory(self wire.Origin, clk *clock.Clock) *Directory {
	return &Directory{
		self: self, clock: clk, tree: NewMap(self.Node, []wire.Member{{Origin: self}}), sightings: map[wire.ID]sighting{},
		absent: map[wire.ID]bool{}, sought: map[wire.ID]Serial{}, heard: map[wire.ID]Serial{},
	}
}

// Inquire starts to look for targets. Begin may have a census to take afterwards.
func (d *Directory) Inquire(targets []wire.ID) *Inquiry {
	q, now := &Inquiry{directory: d, targets: targets, decider: d.begun + 1}, d.clock.Now
	for _, id := range targets {
		switch {
		case id == d.self.ID:
		case d.present(id):
			d.refresh = d.refresh || now >= max(d.sightings[id].at+presenceRefresh, d.repeatAt())
		case d.knownAbsent(id):
			d.refresh = d.refresh || now >= d.repeatAt()
		default:
			q.pending, d.sought[id] = append(q.pending, id), q.decider
		}
	}
	return q
}

// inForce reports whether knowledge that expires at a time may still be used.
func (d *Directory) inForce(until clock.Time) bool {
	return d.clock.Now < until || len(d.open) > 0 && d.open[0].beganAt < until
}

func (d *Directory) present(id wire.ID) bool {
	s, seen := d.sightings[id]
	return seen && d.inForce(s.at+presenceLifetime)
}

// knownAbsent gives a peer that nobody has asked about a census of its own, as
// long as there is one to spare: it may have joined a moment ago.
func (d *Directory) knownAbsent(id wire.ID) bool {
	_, seen := d.sightings[id]
	return !seen && d.ended > 0 && d.heard[id] == 0 && d.inForce(d.endedAt+absenceLifetime) &&
		(d.absent[id] || d.clock.Now < d.affordableAt())
}

func (d *Directory) affordableAt() clock.Time { return d.paidUntil - (censusBurst-1)*censusInterval }

// repeatAt is when a question that has been put to a census may be put again.
func (d *Directory) repeatAt() clock.Time {
	if n := len(d.open); n > 0 {
		return d.open[n-1].beganAt + time.Duration(n)*censusInterval
	}
	return d.endedAt + absenceRefresh
}

// Heard notes a sign of life, which may be that of a newcomer or a restarted member.
func (d *Directory) Heard(from wire.Origin) {
	if d.begun == 0 || from.ID == d.self.ID || d.tree.nodes[from.ID] == from.Node {
		return
	}
	d.forget(from.ID)
	matters := len(d.open) > 0 || d.inForce(d.endedAt+absenceLifetime)
	if matters && (len(d.heard) < maxAbsent || d.absent[from.ID]) {
		d.heard[from.ID] = d.begun + 1
	}
}

func (d *Directory) forget(id wire.ID) {
	delete(d.sightings, id)
	d.tree.remove(id)
}

// Begin returns the serial of a census to take now, or zero. It is to be asked
// after Inquire, and at each tick.
func (d *Directory) Begin() Serial {
	if !d.refresh && len(d.sought) == 0 {
		return 0
	}
	at := d.repeatAt()
	if d.refresh || d.unasked() {
		if at = 0; len(d.open) > 0 {
			at = d.open[len(d.open)-1].beganAt + headStart
		}
	}
	now := d.clock.Now
	if at = max(at, d.affordableAt()); now < at {
		d.clock.After(at - now)
		return 0
	}
	d.begun, d.refresh, d.paidUntil = d.begun+1, false, max(d.paidUntil, now)+censusInterval
	if d.open = append(d.open, openCensus{d.begun, now}); len(d.sought) > 0 {
		d.clock.After(d.repeatAt() - now) // a target may come back from behind a silent member
	}
	return d.begun
}

// unasked reports whether a peer is sought that no census so far can call absent.
func (d *Directory) unasked() bool {
	for _, decider := range d.sought {
		if decider > d.begun {
			return true
		}
	}
	return false
}

// Found takes part of a census's answer.
func (d *Directory) Found(by Serial, members []wire.Member) {
	newcomer := false
	for _, m := range members {
		id := m.Origin.ID
		before, seen := d.sightings[id]
		if by < max(before.by, d.ended) || id == d.self.ID && m.Origin != d.self {
			continue // a later census knows better, or this is a twin
		}
		newcomer = newcomer || !seen && d.sought[id] != 0
		d.tree.add(m)
		d.sightings[id] = sighting{by, d.clock.Now}
		delete(d.sought, id)
		delete(d.absent, id)
		delete(d.heard, id)
	}
	if newcomer {
		d.paidUntil -= censusInterval
	}
}

// End says that a census has named everybody that it will.
func (d *Directory) End(serial Serial) {
	if serial < d.ended {
		return
	}
	// Earlier ones have nothing to add.
	d.open = slices.DeleteFunc(d.open, func(c openCensus) bool { return c.serial <= serial })
	d.ended, d.endedAt = serial, d.clock.Now
	for id, s := range d.sightings {
		if s.by < serial {
			d.forget(id)
		}
	}
	if len(d.absent) >= maxAbsent {
		clear(d.absent)
	}
	for id, decider := range d.sought {
		if decider <= serial {
			d.absent[id] = true
			delete(d.sought, id)
		}
	}
	maps.DeleteFunc(d.heard, func(_ wire.ID, decider Serial) bool { return decider <= serial })
}
