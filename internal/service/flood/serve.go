package flood

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Limits on what one member does for others. They are guesses.
const (
	maxSupplies = 16
	maxIntakes  = 64
	// partingTimeout is how long senders outside the group get to collect their
	// answers. The last member's are the only word that a message arrived.
	partingTimeout = time.Second
)

// serve answers a member that asks for a catch-up, or a sender outside the group.
func serve(s *service.Step, l *log, k *service.Link, f *wire.Attach) {
	free := f.To == s.Self.Node && k.Role == service.Unclaimed
	switch {
	case f.Want != wire.Fetch && f.Want != wire.Inject, k.Role == service.Private:
	case f.Want == wire.Fetch && free && l.store.begun && l.links.count(supply) < maxSupplies:
		s.Tell(service.Assign{Link: k, Role: service.Private})
		l.open(s, k, supply)
	case f.Want == wire.Inject && free && s.Stage == service.Present && l.links.count(intake) < maxIntakes:
		s.Tell(service.Assign{Link: k, Role: service.Private})
		s.Send(k, &wire.Accept{Role: wire.Inject})
		l.open(s, k, intake)
	default:
		s.Send(k, &wire.Refuse{})
	}
}

// intakes sees to it that no outside sender keeps a member from leaving.
type intakes struct{ closeAt clock.Timer }

func (in *intakes) dismiss(s *service.Step, ls *links) {
	var wait time.Duration
	for _, k := range ls.PerLink {
		if k.State.use == intake {
			s.Send(k.Link, &wire.Leaving{})
			wait = max(wait, partingTimeout+s.Links.Timeout(k.Link))
			in.closeAt.Set(s.Now, wait)
		}
	}
}

func (in *intakes) tick(s *service.Step, ls *links) {
	if !in.closeAt.Due(s.Now) {
		return
	}
	in.closeAt.Stop()
	for _, k := range ls.PerLink {
		if k.State.use == intake {
			s.GiveUp(k.Link)
		}
	}
}
