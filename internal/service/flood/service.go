// Package flood is the reliable message service of one member.
//
// The member keeps one log in arrival order (store.go), and a cursor into it for
// each link (feed.go) and for its application (reader.go). A link carries the log
// in order, minus what the other end has, and that alone gives causal order.
// Forwarding, catch-up and reading are all "advance a cursor".
//
// Links are never refused data. Senders are slowed end to end instead: each
// may be only a window ahead of the slowest member, which it learns from waves
// of Sync and Ack frames (wave.go, window.go).
//
// What no neighbour has is fetched from others (fetch.go). A sender that is no
// member has a log too, and one link (entrance.go, serve.go).
package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

// Config describes one member's log.
type Config struct {
	Self         wire.Origin
	RetainBytes  int
	RetainFor    time.Duration // at most MaxRetention
	StallTimeout time.Duration
	// Passive keeps senders from ever waiting for this member.
	Passive bool
	// History delivers what the group retains from before this member joined.
	History bool
	// Outside makes the log that of a sender that is no member.
	Outside bool
	Keys    *signing.Keys // nil unless the group is signed
	Release func([]byte)  // given each payload that the log has finished with
}

// Service is one member's messages.
type Service struct {
	log      *log
	flushes  flushes
	solitude solitude
	fetcher  fetcher
	intakes  intakes
	entrance *entrance // nil at a member
	drain    *Flush    // nil until the member begins to leave
}

// New returns a service with an empty log.
func New(s *service.Step, cfg Config) *Service {
	f := &Service{log: newLog(cfg)}
	if cfg.History || cfg.Outside {
		f.log.begin(s.Now) // so that it inherits no marks, and lacks all that the group has
	}
	if cfg.Outside {
		f.entrance = new(entrance)
		f.entrance.lookForMembers(s)
	}
	return f
}

// CanPublish is false before the member has joined, under push-back, and once
// it has begun to leave.
func (f *Service) CanPublish(s *service.Step) bool {
	return s.Stage == service.Present && f.log.window.open(f.log.store.own)
}

// Publish sends a batch, whose Mark it fills in and whose payload it keeps. Each
// batch but an Abandonment needs a true CanPublish since the one before.
func (f *Service) Publish(s *service.Step, b wire.Batch) {
	f.log.publish(s, &b)
	s.Sent(service.Sent{Bytes: len(b.Payload), Batch: b.Index, Full: !f.log.window.open(f.log.store.own)})
}

// Flush starts to find out whether every member has what this one has. It vouches
// for the member's own messages since the last Flush that ended, or only for the last.
func (f *Service) Flush(s *service.Step, onlyLast bool) *Flush {
	flush := f.flushes.vouchFor(f.log.store.published(), onlyLast)
	s.Tell(flush)
	return flush
}

// SetWaiting says whether the application waits for CanPublish. Meanwhile it may
// be unable to read, so others are not made to wait for that.
func (f *Service) SetWaiting(s *service.Step, waiting bool) {
	f.log.reader.hold.setWaiting(s.Now, waiting)
	f.log.settle(s)
}

// Jammed reports whether the application should stop waiting for CanPublish, and read.
func (f *Service) Jammed() bool { return f.log.reader.hold.refusesWait() }

// Readable reports whether Read may return something.
func (f *Service) Readable(s *service.Step) bool {
	return s.Stage == service.Present && f.log.reader.readable(&f.log.store)
}

// Read returns the application's next delivery, if there is one.
func (f *Service) Read(s *service.Step) (Delivery, bool) {
	if s.Stage != service.Present {
		return Delivery{}, false
	}
	return f.log.read(s)
}

// Attend says that the application is still working through its last delivery.
func (f *Service) Attend(s *service.Step) {
	if s.Stage == service.Present {
		f.log.attend(s)
	}
}

// DistrustClock says that more time may have passed than the steps have said.
func (f *Service) DistrustClock() { f.log.reader.distrustClock() }

// Begun reports whether the log has a starting point, and so can be shared.
func (f *Service) Begun() bool { return f.log.store.begun }

// Backlog is how long the oldest entry still to be sent on a link has waited.
func (f *Service) Backlog(s *service.Step, k *service.Link) time.Duration {
	if state := f.log.links.Find(k); state != nil {
		return state.feed.backlog(&f.log.store, s.Now)
	}
	return 0
}

// Slowest returns the link that push-back comes from, or zero during a repair.
func (f *Service) Slowest() wire.Link { return f.log.links.slowest() }

// Status is a snapshot of the service.
type Status struct {
	Bytes   int // that the entries count for
	Senders int // whose marks are held
	// Published counts the member's own messages. Unflushed says that no Flush has ended for the last.
	Published uint64
	Unflushed bool
	// ReadLag is the age of the oldest entry that an application which is reading has yet to read.
	ReadLag time.Duration
	// Relays says that some member may depend on this one for the messages of others.
	Relays bool
}

// Status returns a snapshot.
func (f *Service) Status(s *service.Step) Status {
	l := f.log
	return Status{
		Bytes: l.store.bytes + l.reader.sparedLoad.bytes, Senders: len(l.store.senders.list),
		Published: l.store.published(), Unflushed: l.store.published() > f.flushes.vouched,
		ReadLag: l.reader.lag(&l.store, s.Now), Relays: l.links.count(tree) > 1,
	}
}

// Capabilities implements [service.Service], as do the methods below.
func (f *Service) Capabilities() wire.Capabilities { return wire.CanLag }

func (f *Service) LinkChanged(s *service.Step, k *service.Link, c service.Change) {
	parent, _ := s.Tree.Parent()
	if k == parent.Link && (c == service.Suspected || c == service.Lost) {
		f.log.reader.distrustClock() // it may be this member that was away
	}
	switch {
	case c == service.Placed:
		f.log.open(s, k, tree)
	case c.Ended():
		entry := f.entrance != nil && k == f.entrance.link
		// Before the link goes, or waves would end without those behind it.
		f.log.links.orphan = f.log.links.orphan || k == parent.Link || entry
		f.log.close(s, k, c == service.Lost && !entry && !s.Links.Dead(k))
		if c == service.Lost && !entry {
			f.solitude.noteLoss(s, k)
		}
	}
	f.fetcher.linkChanged(s, f.log, k, c)
	if f.entrance != nil {
		f.entrance.linkChanged(s, k, c)
	}
}

func (f *Service) Frame(s *service.Step, k *service.Link, frame wire.Frame) {
	if !f.log.receive(s, k, frame) {
		s.GiveUp(k)
		return
	}
	if _, isBatch := frame.(*wire.Batch); isBatch {
		return
	}
	f.fetcher.frame(s, f.log, k, frame)
	if f.entrance != nil {
		f.entrance.frame(s, k, frame)
	} else if attach, ok := frame.(*wire.Attach); ok {
		serve(s, f.log, k, attach)
	}
}

func (f *Service) Hear(s *service.Step, n service.News) {
	switch n := n.(type) {
	case *Flush:
		f.flushes.begin(n, f.log.store.Head())
	case service.Happened:
		if n.Kind == event.BecameRoot {
			f.log.begin(s.Now)
		}
	case service.Registered:
		if f.entrance == nil {
			f.solitude.noteRoster(s, n.Request.Op, n.Roster)
		} else if n.Request.Op == wire.Look {
			f.entrance.search(s, n.Roster)
		}
	case service.Probed:
		f.fetcher.probed(s, f.log, n)
		if f.entrance != nil {
			f.entrance.probed(s, n)
		}
	case service.Leaving:
		f.log.abandonReader(s)
		f.intakes.dismiss(s, &f.log.links)
		f.drain = new(Flush)
		f.flushes.begin(f.drain, f.log.store.Head())
	}
}

func (f *Service) Settle(s *service.Step) {
	l := f.log
	_, attached := s.Tree.Parent()
	placed := attached || s.Tree.IsRoot() || f.entrance != nil && f.entrance.accepted
	if s.Stage == service.Joining && placed && l.store.begun {
		s.Notify(event.Event{Kind: event.Joined})
	}
	f.solitude.settle(s)
	l.outage.setCut(f.solitude.cut, f.solitude.since)
	if wanted := f.flushes.wanted(); l.links.orphan == placed || wanted > l.links.flushTo {
		l.links.orphan, l.links.flushTo = !placed, wanted
		l.settle(s)
	}
	f.flushes.advance(l, &f.solitude)
	l.links.flushTo = f.flushes.wanted()
	if f.entrance != nil {
		f.entrance.settle(s)
	}
}

func (f *Service) Tick(s *service.Step) {
	f.log.tick(s)
	f.solitude.tick(s)
	f.fetcher.tick(s, f.log)
	f.intakes.tick(s, &f.log.links)
	if f.entrance != nil {
		f.entrance.tick(s)
	}
}

func (f *Service) Next(s *service.Step, k *service.Link) wire.Frame {
	frame := f.log.next(s, k)
	if short, ok := frame.(*wire.Short); ok {
		short.Try = likelyDonors(s, k)
	}
	return frame
}

func (f *Service) Deadline() clock.Time {
	at := min(f.log.deadline(), f.solitude.deadline(), f.fetcher.deadline(), f.intakes.closeAt.Deadline())
	if f.entrance != nil {
		at = min(at, f.entrance.dueAt.Deadline())
	}
	return at
}

// CaughtUp is true once this member and all below it have answered for the catch-up.
func (f *Service) CaughtUp(_ *service.Step, k *service.Link) bool {
	state := f.log.links.Find(k)
	return state != nil && state.wave.answered.stored > 0
}

// Drained is true once the group has all that this member has. A leaf that owes
// nothing need not wait for the slowest member to say so.
func (f *Service) Drained(s *service.Step) bool {
	l := f.log
	owes := l.store.published() > f.flushes.vouched || l.links.owes(l.store.Head())
	return l.links.count(intake) == 0 && (!l.joined || !owes || f.drain.State() == FlushDone)
}

func (f *Service) Check(s *service.Step) error { return f.log.check() }
