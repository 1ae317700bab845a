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
	covered uint64 // the link's FramesOut with the last question
	sent    uint64 // its DataSent at the last look, while the question is queued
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
		c.phase, c.covered = asked, k.FramesOut+1
		c.timer.Set(s.Now, readPatience(s, k))
		return &wire.ReadCheck{}
	case !c.timer.Running(): // the next service may have a frame
		c.timer.Set(s.Now, readCheckDelay)
	}
	return nil
}

func readPatience(s *service.Step, k *service.Link) time.Duration {
	return readCheckPatience + deadRoundTrips*s.Links.Timeout(k)
}

func (r *reading) Frame(s *service.Step, k *service.Link, f wire.Frame) {
	check, ok := f.(*wire.ReadCheck)
	if !ok {
		return
	}
	if !check.Answer {
		s.Send(k, &wire.ReadCheck{Answer: true})
	} else if c := r.checks.Find(k); c != nil && c.phase == asked {
		c.phase = gathering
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

func (c *readCheck) expire(s *service.Step, k *service.Link) {
	c.timer.Stop()
	sent := s.Links.Stats(k).DataSent
	switch {
	case c.phase == gathering && k.FramesOut == c.covered:
	// A thin link may take any time over what is before the question, as long as it moves.
	// Once that has been asked, moving shows nothing: a trickle fits the window for hours.
	case c.phase == gathering, c.phase == queued && sent > c.sent:
		c.phase, c.sent = queued, sent
		c.timer.Set(s.Now, readPatience(s, k))
		s.Wake(k)
	default:
		s.Notify(event.Event{Kind: event.NotReading, Peer: neighborAt(s.Tree, k)})
		s.GiveUp(k)
	}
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
