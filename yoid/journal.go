package yoid

import (
	"context"
	"log/slog"
	"maps"

	"github.com/yoidnet/overlay/internal/wire/event"
)

// journal logs the engine's events, and counts those that Stats reports.
type journal struct {
	log  *slog.Logger
	self ID

	switches    map[string]uint64 // by cause
	loopsBroken uint64
	linksLost   uint64
	stalls      uint64
}

func newJournal(log *slog.Logger, self ID) *journal {
	return &journal{log: log, self: self, switches: map[string]uint64{}}
}

func (j *journal) note(ctx context.Context, e event.Event) {
	level := slog.LevelDebug
	switch e.Kind {
	case event.Attached, event.BecameRoot:
		j.switches[string(e.Cause)]++
	case event.LoopBroken:
		j.loopsBroken++
	case event.LinkLost:
		j.linksLost++
	case event.Stalled:
		j.stalls++
		level = slog.LevelWarn
	case event.NotReading:
		j.log.Warn("closed a link", "node", e.Peer, "error", "the other end has stopped reading")
	case event.Twin:
		j.log.Warn("another member runs with a copy of this peer's key, and shares its ID: give each its own", "id", j.self.Short())
	case event.Apart:
		j.log.Warn("the group is split: other members are running, but no link to them comes up; check the firewalls, or run 'yoidpeer relay' on a host that all can reach")
	}
	j.log.Log(ctx, level, string(e.Kind), "node", e.Peer, "cause", e.Cause)
}

func (j *journal) report(s *Stats) {
	s.Switches = maps.Clone(j.switches)
	s.LoopsBroken, s.LinksLost, s.Stalls = j.loopsBroken, j.linksLost, j.stalls
}
