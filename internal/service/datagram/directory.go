package datagram

import (
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// These are guesses.
const (
	// A member that was seen is taken to be there for presenceLifetime. One that
	// is in use is looked for again sooner, so that no call has to wait.
	presenceLifetime = 10 * time.Second
	presenceRefresh  = presenceLifetime * 4 / 5
	// Likewise for a peer that a census lacked.
	absenceRefresh  = censusInterval
	absenceLifetime = absenceRefresh * 5 / 4

	maxAbsent = 4096 // peers remembered as absent, and as heard from
)

// What passes between the directory and the census.
type (
	// CensusWanted asks for a census that passes names on promptly.
	CensusWanted struct {
		service.IsNews
		Serial Serial
	}
	// CensusFound is part of its answer.
	CensusFound struct {
		service.IsNews
		Serial  Serial
		Members []wire.Member
	}
	// CensusEnded says that it has named everybody that it will.
	CensusEnded struct {
		service.IsNews
		Serial Serial
	}
)

// directory says where chosen members are, and asks for the censuses that this takes.
//
// A member is found as soon as a census names it, however long other branches
// take. Absence takes a whole census, and no census that began before the peer
// was last heard from.
type directory struct {
	self      wire.Origin
	tree      *Map
	sightings map[wire.ID]sighting // of the members in tree
	absent    map[wire.ID]bool     // sought, and lacked by a whole census
	// These hold the first census whose word on a peer will count. It has not ended.
	sought, heard map[wire.ID]Serial

	censuses schedule
	refresh  bool        // something in use is getting old
	beginAt  clock.Timer // runs while a census is wanted
}

type sighting struct {
	by Serial
	at clock.Time
}

func newDirectory(self wire.Origin) directory {
	return directory{
		self: self, tree: NewMap(self.Node, []wire.Member{{Origin: self}}), sightings: map[wire.ID]sighting{},
		absent: map[wire.ID]bool{}, sought: map[wire.ID]Serial{}, heard: map[wire.ID]Serial{},
	}
}

func (d *directory) inquire(s *service.Step, targets []wire.ID) *Inquiry {
	q := &Inquiry{directory: d, targets: targets, decider: d.censuses.begun + 1}
	mayRepeat := s.Now >= d.censuses.repeatAt()
	for _, id := range targets {
		switch {
		case id == d.self.ID:
		case d.present(s.Now, id):
			d.refresh = d.refresh || mayRepeat && s.Now >= d.sightings[id].at+presenceRefresh
		case d.knownAbsent(s.Now, id):
			d.refresh = d.refresh || mayRepeat
		default:
			q.sought = append(q.sought, id)
			d.sought[id] = q.decider
		}
	}
	d.plan(s)
	return q
}

func (d *directory) present(now clock.Time, id wire.ID) bool {
	s, seen := d.sightings[id]
	return seen && d.censuses.inForce(now, s.at+presenceLifetime)
}

// knownAbsent gives a peer that nobody has asked about a census of its own, as
// long as there is one to spare: it may have joined a moment ago.
func (d *directory) knownAbsent(now clock.Time, id wire.ID) bool {
	_, seen := d.sightings[id]
	lacked := !seen && d.censuses.ended > 0 && d.heard[id] == 0 && d.absenceInForce(now)
	return lacked && (d.absent[id] || now < d.censuses.affordableAt())
}

func (d *directory) absenceInForce(now clock.Time) bool {
	return d.censuses.inForce(now, d.censuses.endedAt+absenceLifetime)
}

// hear notes a sign of life, which may be that of a newcomer or a restarted member.
func (d *directory) hear(now clock.Time, from wire.Origin) {
	if d.censuses.begun == 0 || from.ID == d.self.ID || d.tree.nodes[from.ID] == from.Node {
		return
	}
	d.forget(from.ID)
	matters := len(d.censuses.open) > 0 || d.absenceInForce(now)
	if matters && (len(d.heard) < maxAbsent || d.absent[from.ID]) {
		d.heard[from.ID] = d.censuses.begun + 1
	}
}

func (d *directory) forget(id wire.ID) {
	delete(d.sightings, id)
	d.tree.remove(id)
}

func (d *directory) found(s *service.Step, by Serial, members []wire.Member) {
	newcomer := false
	for _, m := range members {
		id := m.Origin.ID
		before, seen := d.sightings[id]
		if by < max(before.by, d.censuses.ended) || id == d.self.ID && m.Origin != d.self {
			continue // a later census knows better, or this is a twin
		}
		newcomer = newcomer || !seen && d.sought[id] != 0
		d.tree.add(m)
		d.sightings[id] = sighting{by, s.Now}
		delete(d.sought, id)
		delete(d.absent, id)
		delete(d.heard, id)
	}
	if newcomer {
		d.censuses.refund() // or greeting each member of a growing group would use up the limit
	}
	d.plan(s)
}

func (d *directory) end(s *service.Step, serial Serial) {
	if serial < d.censuses.ended {
		return
	}
	d.censuses.end(s.Now, serial)
	for id, seen := range d.sightings {
		if seen.by < serial {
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
	d.plan(s)
}

func (d *directory) tick(s *service.Step) {
	if d.beginAt.Due(s.Now) {
		d.plan(s)
	}
}

// plan asks for a census if one is due, and sets the timer for the next.
func (d *directory) plan(s *service.Step) {
	at := d.nextCensus()
	if at <= s.Now {
		d.refresh = false
		s.Tell(CensusWanted{Serial: d.censuses.begin(s.Now)})
		at = d.nextCensus()
	}
	d.beginAt.Stop()
	if at != clock.Never {
		d.beginAt.Set(s.Now, at-s.Now)
	}
}

func (d *directory) nextCensus() clock.Time {
	switch c := &d.censuses; {
	case d.refresh || d.unasked():
		return max(c.askAt(), c.affordableAt())
	case len(d.sought) > 0:
		return c.repeatAt() // an interval after the last, and so affordable
	}
	return clock.Never
}

// unasked reports whether a peer is sought that no census so far can call absent.
func (d *directory) unasked() bool {
	for _, decider := range d.sought {
		if decider > d.censuses.begun {
			return true
		}
	}
	return false
}

func (d *directory) check() error {
	switch c := &d.censuses; {
	case c.ended+Serial(len(c.open)) != c.begun:
		return fmt.Errorf("the directory has begun %d censuses and ended %d, but %d are open", c.begun, c.ended, len(c.open))
	case (d.refresh || len(d.sought) > 0) != d.beginAt.Running():
		return errors.New("the directory's timer does not say whether it wants a census")
	}
	return nil
}
