package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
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
// Neither cut nor young holds while the member has a neighbour that answers.
type solitude struct {
	cut       bool
	since     clock.Time  // of the cut: the last sign of life
	endAt     clock.Timer // of the cut, unless a stranger shows up first
	recheckAt clock.Timer
	stranger  clock.Time // the last sign of another tree that has been heeded

	young      bool
	youngUntil clock.Timer // then the server is asked once more
	askedAgain bool
	// A server that was this young while the member had company has shown that
	// it knows the group.
	trustedUntil clock.Time
}

func (a *solitude) noteLoss(s *service.Step, k *service.Link) {
	if k.InTree() && (k.Suspect || s.Links.Dead(k)) && !connectedWithout(s, k) {
		a.noteSilence(k.HeardAt)
		s.Tell(service.Refresh{})
	}
}

func connectedWithout(s *service.Step, k *service.Link) bool {
	for _, n := range s.Tree.Neighbors() {
		if n.Link != k && !n.Link.Suspect {
			return true
		}
	}
	return false
}

func (a *solitude) noteSilence(since clock.Time) {
	if !a.cut || since < a.since {
		a.since = since
	}
	a.cut = true
	a.endAt.Stop()
}

func (a *solitude) noteRoster(s *service.Step, op wire.Op, roster *wire.Roster) {
	reunion := reunionTime + s.Links.Timeout(nil)
	switch {
	case op != wire.Join && op != wire.Refresh:
	case roster != nil && roster.Young > 0 && s.Now+roster.Young > a.trustedUntil:
		a.young, a.askedAgain = true, false
		a.youngUntil.Set(s.Now, roster.Young)
	case !a.askedAgain || a.youngUntil.Running():
	case roster != nil && len(roster.Roots) > 0: // they are being probed
		a.youngUntil.Set(s.Now, reunion)
	default:
		a.young, a.askedAgain = false, false
	}
	if a.cut && !a.endAt.Running() && op == wire.Refresh && roster != nil {
		a.endAt.Set(s.Now, reunion)
	}
}

func (a *solitude) settle(s *service.Step) {
	switch stranger := s.Tree.StrangerAt(); {
	case s.Connected():
		trusted := a.trustedUntil
		if a.youngUntil.Running() {
			trusted = a.youngUntil.Deadline() + youthSlack
		}
		*a = solitude{stranger: stranger, trustedUntil: trusted}
	case stranger > a.stranger:
		a.noteSilence(s.Now)
		a.stranger = stranger
		a.recheckAt.Set(s.Now, min(max((s.Now-a.since)/2, minRecheck), maxRecheck))
	}
}

func (a *solitude) deadline() clock.Time { return clock.Earliest(a.endAt, a.recheckAt, a.youngUntil) }

func (a *solitude) tick(s *service.Step) {
	ask := a.recheckAt.Due(s.Now)
	if ask {
		a.recheckAt.Stop()
	}
	if a.youngUntil.Due(s.Now) {
		a.youngUntil.Stop()
		a.askedAgain = !a.askedAgain
		a.young, ask = a.askedAgain, ask || a.askedAgain
	}
	if a.endAt.Due(s.Now) {
		a.endAt.Stop()
		a.cut = false
	}
	if ask {
		s.Tell(service.Refresh{})
	}
}
