package hmtp

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// RefreshInterval is how often a root calls the rendezvous (HMTP V-C). It is a choice,
// and a rendezvous should let two calls fail before it forgets.
const RefreshInterval = 10 * time.Second

// All are guesses.
const (
	refreshRetry  = time.Second
	refreshSample = 8 // children named in a refresh
	// A root first offers its role to an heir that is easier to dial after offerDelay.
	// One that was still walking gets another offer after offerRetry.
	offerRetry = 1500 * time.Millisecond
	offerDelay = offerRetry / 8
)

// rootDuty is what a member does only as the root, and is zero at any other. It keeps
// the group easy to find: the rendezvous knows the root, and no heir is easier to dial.
type rootDuty struct {
	refresh clock.Timer // stopped while a call is out
	offer   clock.Timer
	offered Link // to the child that was last offered the role
}

// call refreshes the rendezvous, and looks out for other trees that it does not know.
func (d *rootDuty) call(s *step, cs *children, known *cache) {
	s.emit(Effect{Kind: CallRefresh, Peers: s.easiest(cs.peers(slotted, fostered), refreshSample)})
	known.scout(s)
}

func (d *rootDuty) called(s *step, answered bool) {
	if answered {
		d.refresh.Set(s.now, RefreshInterval)
	} else {
		d.refresh.Set(s.now, s.jitter(refreshRetry))
	}
}

// heirsChanged plans an offer to an heir that is easier to dial.
func (d *rootDuty) heirsChanged(s *step, p *place) {
	if !d.offer.Running() && easierHeir(p) {
		d.offer.Set(s.now, offerDelay)
	}
}

func easierHeir(p *place) bool { return len(p.heirs) > 0 && p.heirs[0].Reach < p.self.Peer.Reach }

// handOver offers the role to a child that is no harder to dial. No link changes: one turns around.
func (d *rootDuty) handOver(s *step, p *place, to *child) {
	if to != nil && to.state == slotted && to.peer.Reach <= p.self.Peer.Reach {
		d.offered = to.link
		s.send(to.link, &Message{Kind: MsgHandover})
	}
}

func (d *rootDuty) tick(s *step, p *place, cs *children, known *cache, busy bool) {
	if d.refresh.Due(s.now) {
		d.refresh.Stop()
		if !p.leaving {
			d.call(s, cs, known)
		}
	}
	switch {
	case !d.offer.Due(s.now):
	case !easierHeir(p):
		d.offer.Stop()
	default:
		d.offer.Set(s.now, offerRetry)
		if !busy {
			d.handOver(s, p, cs.named(p.heirs[0].ID))
		}
	}
}
