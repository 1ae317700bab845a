package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// reunionTime lets a member find the others that the rendezvous has named.
	reunionTime = 2 * time.Second
	// While others are known to live, the rendezvous is asked again after half the
	// time that the member has been alone, within these bounds.
	minRecheck, maxRecheck = time.Second, 10 * time.Second
	// youthSlack covers the transit of two answers from one run of a server.
	youthSlack = time.Second
)

// solitude says whether a member without neighbours is the last one alive. Its
// neighbours may have gone silent because its own network has; it may hear of
// members that it cannot link to; or the rendezvous may be too young to know.
type solitude struct {
	cut       bool
	since     clock.Time // of the cut: the last sign of life
	endAt     clock.Time // of the cut, unless a stranger shows up first
	recheckAt clock.Time
	stranger  clock.Time // the last sign of another tree that has been heeded

	young      bool
	youngUntil clock.Time // then the server is asked once more
	askedAgain bool
	// A server that was this young while the member had company has shown that
	// it knows the group.
	trustedUntil clock.Time
}

func (s *solitude) noteSilence(since clock.Time) {
	if !s.cut || since < s.since {
		s.since = since
	}
	s.cut, s.endAt = true, 0
}

func (s *solitude) noteStranger(clk *clock.Clock, at clock.Time) {
	s.noteSilence(clk.Now)
	s.stranger, s.recheckAt = at, clk.After(min(max((clk.Now-s.since)/2, minRecheck), maxRecheck))
}

func (s *solitude) noteRoster(clk *clock.Clock, op wire.Op, roster *wire.Roster, patience time.Duration) {
	switch {
	case op != wire.Join && op != wire.Refresh:
	case roster != nil && roster.Young > 0 && clk.Now+roster.Young > s.trustedUntil:
		s.young, s.youngUntil, s.askedAgain = true, clk.After(roster.Young), false
	case !s.askedAgain || s.youngUntil != 0:
	case roster != nil && len(roster.Roots) > 0: // they are being probed
		s.youngUntil = clk.After(reunionTime + patience)
	default:
		s.young, s.askedAgain = false, false
	}
	if s.cut && s.endAt == 0 && op == wire.Refresh && roster != nil {
		s.endAt = clk.After(reunionTime + patience)
	}
}

func (s *solitude) noteCompany(stranger clock.Time) {
	trusted := s.trustedUntil
	if s.young {
		trusted = s.youngUntil + youthSlack
	}
	*s = solitude{stranger: stranger, trustedUntil: trusted}
}

// tick reports whether the rendezvous should be asked again.
func (s *solitude) tick(clk *clock.Clock) (recheck bool) {
	if clk.Due(&s.youngUntil) {
		recheck = !s.askedAgain
		s.young, s.askedAgain = recheck, recheck
	}
	if clk.Due(&s.endAt) {
		s.cut = false
	}
	return clk.Due(&s.recheckAt) || recheck
}

func (e *Engine) noteSilentEnd(k *link) {
	if k.carries && (k.suspect || e.silence(k) >= deadAfter) && !e.Connected() && e.entrance == nil {
		e.solitude.noteSilence(k.heardAt)
		e.tree.RefreshNow()
	}
}

func (e *Engine) settleSolitude() {
	s, stranger := &e.solitude, e.tree.StrangerAt()
	if e.Connected() {
		s.noteCompany(stranger)
	} else if stranger > s.stranger {
		s.noteStranger(&e.clock, stranger)
	}
	e.log.SetCutOff(s.cut, s.since)
}
