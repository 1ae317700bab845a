package engine

import (
	"fmt"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// QUIC acknowledges what nobody reads, so a neighbour that has stopped reading looks
// alive to health, and would hold every sender back for good. A member reads its links
// whatever its application does, so only a broken one stops.

// Both times are guesses.
const (
	// readCheckDelay is how much traffic one question covers.
	readCheckDelay = 5 * time.Second
	// readCheckPatience is how long a neighbour may take nothing, or owe its answer. It
	// is well above deadAfter, so that health deals with a neighbour that is just silent.
	readCheckPatience = 10 * time.Second
)

// reading gives up links whose other end does not read the data stream. It follows all
// frames on that stream with a wire.ReadCheck, which must be answered. It must be the
// first of the services, or a busy stream would never get to its question.
type reading struct {
	service.Idle
	checks service.PerLink[readCheck]
}

// readCheck is the one question of a link. Its timer runs unless all frames are covered.
type readCheck struct {
	phase   readPhase
	timer   clock.Timer
	covered uint64     // the link's FramesOut with the last question
	sent    uint64     // its DataSent at since, while the question is queued
	since   clock.Time // the last progress: the question was queued, drew nearer or was asked

	// The link's count of lost packets with the last question, and with the last that was
	// answered. What was lost before a question has been sent again when that is answered.
	lostAsked, lostAnswered uint64
}

type readPhase uint8

const (
	gathering readPhase = iota // frames that the next question will cover
	queued                     // the question waits for the frames before it to leave
	asked
)

func (r *reading) Next(s *service.Step, k *service.Link) wire.Frame {
	c := r.checks.Get(k)
	switch {
	case c.phase == queued:
		c.phase, c.covered, c.lostAsked = asked, k.FramesOut+1, s.Links.Stats(k).Lost
		c.wait(s.Now)
		return &wire.ReadCheck{}
	case !c.timer.Running(): // the next service may have a frame
		c.lostAnswered = s.Links.Stats(k).Lost
		c.timer.Set(s.Now, readCheckDelay)
	}
	return nil
}

func (r *reading) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	check, ok := f.(*wire.ReadCheck)
	if !ok {
		return
	}
	if !check.Answer {
		s.Send(k, &wire.ReadCheck{Answer: true})
	} else if c := r.checks.Find(k); c != nil && c.phase == asked {
		c.phase, c.lostAnswered = gathering, c.lostAsked
		c.timer.Set(s.Now, readCheckDelay)
	}
}

func (r *reading) Tick(s *service.Step) {
	for _, e := range r.checks {
		if e.State.timer.Due(s.Now) {
			e.State.expire(s, e.Link)
		}
	}
}

func (c *readCheck) wait(now clock.Time) {
	c.since = now
	c.timer.Set(now, readCheckPatience)
}

func (c *readCheck) expire(s *service.Step, k *service.Link) {
	stats := s.Links.Stats(k)
	overdueAt := c.since + readCheckPatience + deadRoundTrips*s.Links.Timeout(k) + c.resending(stats)
	switch {
	case c.phase == gathering && k.FramesOut == c.covered:
		c.timer.Stop()
	// A thin link may take any time over what is before the question, as long as it moves.
	// Once that has been asked, moving shows nothing: a trickle fits the window for hours.
	case c.phase == gathering, c.phase == queued && stats.DataSent > c.sent:
		c.phase, c.sent = queued, stats.DataSent
		c.wait(s.Now)
		s.Wake(k)
	case s.Now < overdueAt:
		c.timer.Set(s.Now, min(overdueAt-s.Now, readCheckPatience))
	default:
		c.timer.Stop()
		s.Notify(event.Event{Kind: event.NotReading, Peer: neighborAt(s.Tree, k)})
		s.GiveUp(k)
	}
}

// resending is how long lost packets can hold the question up, at one for each lane in each round trip.
// A link that turns thin loses a whole window, and sends nothing new until that is through.
// Steady loss cannot put the verdict off for good, since Reno loses less than that.
func (c *readCheck) resending(stats service.Stats) time.Duration {
	return time.Duration(stats.Lost-min(c.lostAnswered, stats.Lost)) * stats.RTT / time.Duration(max(stats.Lanes, 1))
}

// neighborAt is zero for a link that is not the tree's.
func neighborAt(tree service.Tree, k *service.Link) wire.Node {
	for _, n := range tree.Neighbors() {
		if n.Link == k {
			return n.Contact.Node
		}
	}
	return 0
}

func (r *reading) LinkChanged(_ *service.Step, k *service.Link, c service.Change) {
	if c.Ended() {
		r.checks.Remove(k)
	}
}

func (r *reading) Deadline() clock.Time {
	at := clock.Never
	for _, e := range r.checks {
		at = min(at, e.State.timer.Deadline())
	}
	return at
}

func (r *reading) Check(s *service.Step) error {
	for _, e := range r.checks {
		k, c := e.Link, e.State
		if s.Links.Find(k.ID) != k {
			return fmt.Errorf("link %d has ended, but not its read check", k.ID)
		}
		if !c.timer.Running() && (c.phase != gathering || c.covered != k.FramesOut) {
			return fmt.Errorf("nobody will find out whether the frames on link %d are read", k.ID)
		}
	}
	return nil
}
