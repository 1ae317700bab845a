package yoid

import (
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

// Group is a peer's membership of one group, from Join until Leave or Close.
type Group struct {
	peer *Peer
	step *stepper // whose lock guards the parts below, unless they say otherwise

	// Toward the network.
	links     *links
	registrar *registrar

	// Toward the application.
	outbox        *outbox
	flusher       *flusher
	inbox         *inbox
	datagrams     *datagramSender
	subscriptions *subscriptions
	watchers      *watchers
	censuses      *censuses

	// What the engine's events have told.
	progress *progress
	journal  *journal
	story    *story
}

func newGroup(p *Peer, address locator.URL, cfg GroupConfig) *Group {
	g := &Group{peer: p}
	s := newStepper(p.endpoint.Working(), g)
	log := p.log.With("group", address.Name)
	muted := cfg.Source != ID{} && cfg.Source != p.ID()

	g.step = s
	g.progress = &progress{step: s}
	g.journal = newJournal(log, p.ID())
	g.story = newStory(address.Name, p.ID(), p.telemetry.repairs)
	g.registrar = &registrar{step: s, progress: g.progress, log: log}
	g.outbox = &outbox{step: s, progress: g.progress, muted: muted, retainBytes: cfg.RetainBytes}
	g.links = newLinks(s, g.progress, log, cfg.MaxNeighbors, g.outbox.publishStaged)
	g.outbox.links = g.links
	g.flusher = &flusher{step: s, progress: g.progress, outbox: g.outbox, retainFor: cfg.RetainFor}
	g.inbox = &inbox{step: s, readable: make(chan struct{}, 1)}
	g.datagrams = &datagramSender{step: s, muted: muted, priorities: map[string]int8{}}
	g.subscriptions = &subscriptions{step: s, byChannel: map[string][]*Subscription{}}
	g.watchers = &watchers{step: s, self: wire.ID(p.ID())}
	g.censuses = &censuses{step: s}
	return g
}

// Err returns nil unless the peer's socket has failed for good. That closes all
// of the peer's groups, whose calls then return this error. It names the cause,
// and matches [ErrClosed]. Err never waits, so it suits a health check.
func (g *Group) Err() error { return g.peer.failure() }

func (g *Group) tick() {
	g.inbox.attend()
	g.step.engine.Tick(g.step.now)
	g.watchers.prune()
}

func (g *Group) endStep() {
	g.outbox.endStep()
	g.inbox.endStep()
}

func (g *Group) release() {
	reason := transport.Abrupt
	if s := g.step; s.engine != nil && !s.services.Messages.Status(s.current).Relays {
		reason = transport.Graceful // or senders would wait for orphans that it does not have
	}
	g.links.closeAll(reason)
	g.outbox.release()
}

// close ends the membership at once, and waits for its goroutines. Calls may overlap.
func (g *Group) close() {
	g.step.shut()
	g.inbox.close()
	g.peer.awaitClosing(func() {
		g.links.closePort()
		g.step.wait()
	})
	g.peer.remove(g)
}
