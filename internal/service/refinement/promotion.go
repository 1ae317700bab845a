package refinement

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// The wait between tries doubles within these bounds, which are guesses.
const (
	minPromotionWait = beat / 2
	maxPromotionWait = time.Minute
)

// promotion carries out refine.ByClass for a member that outranks its parent. Its
// tries back off, since there may be no better place to be had.
type promotion struct {
	notBefore clock.Time
	wait      time.Duration

	probe    service.Token // to the ancestor that would be the parent
	displace wire.Node
}

// try reports whether it has asked an ancestor.
func (p *promotion) try(s *service.Step, snap refine.Snapshot) (asked bool) {
	m, ok := refine.ByClass(&snap)
	if !ok || s.Now < p.notBefore {
		return false
	}
	if s.Now-p.notBefore > maxPromotionWait { // this is a new occasion
		p.wait = 0
	}
	p.wait = min(max(2*p.wait, minPromotionWait), maxPromotionWait)
	p.notBefore = s.Now + jitter(s, p.wait)
	above := slices.IndexFunc(snap.Path, func(step refine.Step) bool { return step.ID == m.To })
	p.probe, p.displace = s.Probe(s.Tree.Rootpath()[above].Contact), wire.Node(m.Other)
	return true
}

// answered takes a free slot if there is a good one, and otherwise that of the lower ancestor.
func (p *promotion) answered(s *service.Step, snap refine.Snapshot, a *service.Answer) {
	if _, stillBelow := refine.ByClass(&snap); !stillBelow || a == nil || a.Info.BelowAsker {
		return
	}
	path := s.Tree.Rootpath()
	mayDisplace := path[len(path)-1].Contact.Reach == wire.Open // the displaced must be able to follow
	thin := a.Info.Place != nil && a.Info.Place.Thin
	switch {
	case a.Info.Room && (!thin || !mayDisplace):
		s.Tell(service.Move{To: a, Cause: event.Refine})
	case mayDisplace:
		s.Tell(service.Move{To: a, Displace: p.displace, Cause: event.Refine})
	}
}
