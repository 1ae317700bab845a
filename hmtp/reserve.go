package hmtp

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Both are guesses.
const (
	// standbyDelay lets a moving root path come to rest before a handshake is spent.
	standbyDelay = 200 * time.Millisecond
	standbyRetry = 10 * time.Second
)

// reserve holds the idle links to members that may become the parent: at most one
// standby for a repair, and one for the caller's trial. An attempt takes them over.
type reserve struct {
	standby, tentative *uplink
	// trial is the link of either, from try until endTry, even if it has ended since.
	trial  Link
	review clock.Timer // of the choice of standby
}

func (r *reserve) find(k Link) *uplink {
	switch {
	case r.standby.is(k):
		return r.standby
	case r.tentative.is(k):
		return r.tentative
	}
	return nil
}

// linkUp asks the other end to keep the link.
func (r *reserve) linkUp(s *step, self Peer, u *uplink) {
	role := Standby
	if u == r.tentative {
		role = Tentative
	}
	u.up = true
	s.send(u.link, &Message{Kind: MsgAttach, From: self, To: u.peer.ID, Role: role})
}

// lose forgets a link that has ended or was refused.
func (r *reserve) lose(s *step, u *uplink) {
	if u == r.tentative {
		r.tentative = nil
		return
	}
	r.standby = nil
	r.review.Set(s.now, standbyRetry)
}

// warm returns the standby if it can be asked at once, or nil.
func (r *reserve) warm(s *step) *uplink {
	if u := r.standby; u != nil && u.up && !s.net.Suspect(u.link) {
		return u
	}
	return nil
}

// take gives up the link to a member, if there is one that is up.
func (r *reserve) take(id ID) (u *uplink) {
	switch {
	case r.tentative != nil && r.tentative.up && r.tentative.peer.ID == id:
		u, r.tentative = r.tentative, nil
	case r.standby != nil && r.standby.up && r.standby.peer.ID == id:
		u, r.standby = r.standby, nil
	}
	return u
}

func (r *reserve) reviewSoon(s *step) { r.review.Set(s.now, standbyDelay) }

// keepStandby makes the standby a link to want, or none.
func (r *reserve) keepStandby(s *step, want *Peer) {
	if want != nil && !s.net.Reaches(*want) {
		want = nil
	}
	if r.standby != nil && (want == nil || want.ID != r.standby.peer.ID) {
		s.close(r.standby.link)
		r.standby = nil
	}
	if r.standby == nil && want != nil {
		r.standby = s.dial(&Info{Peer: *want}, Standby)
	}
}

// try opens the tentative link, unless the standby will do.
func (r *reserve) try(s *step, to *Info) {
	switch {
	case r.trial != 0:
	case r.standby != nil && r.standby.peer.ID == to.Peer.ID:
		r.trial = r.standby.link
	default:
		r.tentative = s.dial(to, Tentative)
		r.trial = r.tentative.link
	}
}

// trying returns the link of the trial while it is up and idle, or zero.
func (r *reserve) trying() Link {
	if u := r.find(r.trial); u != nil && u.up {
		return u.link
	}
	return 0
}

func (r *reserve) endTry(s *step) {
	if r.tentative != nil {
		s.close(r.tentative.link)
	}
	r.tentative, r.trial = nil, 0
}
