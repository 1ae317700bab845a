package hmtp

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// attachTrips is twice the round trips of a dial and a request, which are three at most.
	attachTrips = 2 * 3
	// On top of those, an answer is overdue after doubtAfter, and given up after
	// dialPatience: a member that answers probes is more likely slow than dead. Both are guesses.
	doubtAfter   = 200 * time.Millisecond
	dialPatience = 3 * time.Second
)

// attempt is the one join request that a member may have outstanding. It always ends in
// time, and early if the other is dead: an orphan cannot afford all of dialPatience on
// each of a run of dead candidates.
type attempt struct {
	via *uplink
	// owned says that the link ends with the attempt. It does not if it is the present
	// parent's, or has ended already.
	owned    bool
	request  *Message
	cause    Cause
	searched bool // the search chose the candidate, and wants to hear of a failure

	doubt, expiry clock.Timer
	probe         uint64 // the token of the one that doubt sent
}

// start sets the timers, and sends the request if the link is up. Each slow handshake
// that this member has seen fail before makes it more patient.
func (a *attempt) start(s *step, to *Info, slowHandshakes int) {
	due := attachTrips*to.RTT + s.net.Timeout(0)
	patience := due + dialPatience*time.Duration(1+slowHandshakes)
	if a.owned && a.via.up && to.Root == nil {
		// A standby has not been probed, and may have died with the parent. It gets one second chance.
		patience = 2 * s.net.Timeout(a.via.link)
	}
	a.doubt.Set(s.now, due+doubtAfter)
	a.expiry.Set(s.now, patience)
	if a.via.up {
		a.send(s)
	}
}

// send lets data flow at once, so that the catch-up comes with the answer.
func (a *attempt) send(s *step) {
	a.via.up = true
	s.send(a.via.link, a.request)
	s.emit(Effect{Kind: CarryUp, Link: a.via.link})
}

// question asks by a probe whether the candidate is slow or dead.
func (a *attempt) question(s *step) {
	a.doubt.Stop()
	a.probe = s.probe(a.via.peer, 0)
}

// on may be asked of a nil attempt.
func (a *attempt) on(k Link) bool { return a != nil && a.via.is(k) }

func (a *attempt) deadline() clock.Time {
	if a == nil {
		return clock.Never
	}
	return clock.Earliest(a.doubt, a.expiry)
}
