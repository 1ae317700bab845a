package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// While somebody watches, idle links beat fast enough to notice a crash in time,
// and slowly enough that, with probes, they stay under two packets a second.
const (
	watchedQuiet       = 600 * time.Millisecond
	watchedParentQuiet = 750 * time.Millisecond
	// presenceGrace is on top of the round trips of a repair.
	presenceGrace = 200 * time.Millisecond
)

// Watch starts or stops calls of Host.PresenceChanged.
func (e *Engine) Watch(now clock.Time, on bool) {
	if e.enter(now) {
		e.presence.Watch(on)
		e.hurryChecks()
	}
}

// Present lists the peers that a watching member believes to be in the group.
func (e *Engine) Present() []wire.ID { return e.presence.Present() }

// Lookup returns a peer's latest stay, if a watching member believes it present.
func (e *Engine) Lookup(id wire.ID) (wire.Member, bool) { return e.presence.Lookup(id) }

func (e *Engine) receivePresence(k *link, f *wire.Presence) {
	wasActive := e.presence.Active()
	if !e.presence.Handle(k.id, f) {
		e.giveUp(k)
	} else if !wasActive {
		e.hurryChecks()
	}
}

func (e *Engine) hurryChecks() {
	for _, k := range e.links {
		if k.carries {
			e.checkSoon(k)
		}
	}
}

// longestQuiet bounds the silence of a link that carries messages.
func (e *Engine) longestQuiet(towardRoot bool) time.Duration {
	switch watched := e.presence.Active(); {
	case watched && towardRoot:
		return watchedQuiet
	case watched:
		return watchedParentQuiet
	case towardRoot:
		return idleQuiet
	}
	return idleParentQuiet
}

// presenceHost is the tracker's view of the engine.
type presenceHost struct {
	Host
	e *Engine
}

func (h presenceHost) PresenceChanged(id wire.ID) {
	if m, present := h.e.presence.Lookup(id); present {
		h.e.router.Directory().Heard(m.Origin)
	}
	h.Host.PresenceChanged(id)
}

func (h presenceHost) Grace() time.Duration {
	longest := suspectAfter + h.e.timeout(0)
	for _, k := range h.e.links {
		if k.carries && k.up {
			longest = max(longest, h.e.timeout(k.id))
		}
	}
	return presenceGrace + 2*longest
}
