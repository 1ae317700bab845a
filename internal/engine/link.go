package engine

import (
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// purpose says which part of the engine owns a link.
type purpose uint8

const (
	forTree   purpose = iota // also a link that has yet to ask for a role
	forFetch                 // this member takes a catch-up
	forSupply                // this member gives one
	forEntry                 // this sender is outside the group
	forIntake                // the other end is
)

type link struct {
	id      wire.Link
	purpose purpose
	up      bool
	upAt    clock.Time
	carries bool      // the group's messages, as a link of the tree
	mover   wire.Node // the child, once it has another parent
	// Bytes of data, for refine.Reading.
	dataOut, dataIn uint64
	health
	distance
}

func (e *Engine) find(id wire.Link) *link {
	for _, k := range e.links {
		if k.id == id {
			return k
		}
	}
	return nil
}

func (e *Engine) addLink(p purpose) *link {
	e.lastLink++
	k := &link{id: e.lastLink, purpose: p}
	e.links = append(e.links, k)
	return k
}

func (e *Engine) dial(addrs []netip.AddrPort, p purpose) *link {
	k := e.addLink(p)
	e.host.Dial(k.id, addrs)
	return k
}

// Incoming names a link that another member has made.
func (e *Engine) Incoming(now clock.Time) wire.Link {
	e.enter(now)
	k := e.addLink(forTree)
	e.watch(k)
	return k.id
}

// LinkUp reports that a dial has succeeded.
func (e *Engine) LinkUp(now clock.Time, id wire.Link) {
	k := e.find(id)
	if !e.enter(now) || k == nil {
		return
	}
	e.watch(k)
	switch k.purpose {
	case forFetch:
		e.askDonor(k)
	case forEntry:
		e.askEntry(k)
	default:
		e.tree.LinkUp(id)
	}
	e.settle()
}

// LinkDown reports that a dial has failed, or that the other end or the network
// has ended a link.
func (e *Engine) LinkDown(now clock.Time, id wire.Link, graceful bool) {
	if k := e.find(id); e.enter(now) && k != nil {
		e.lose(k, graceful)
		e.settle()
	}
}

// giveUp ends a link that is dead or has broken the protocol.
func (e *Engine) giveUp(k *link) {
	e.host.Close(k.id, false)
	e.lose(k, false)
}

// lose tells a link's owner that it has ended.
func (e *Engine) lose(k *link, graceful bool) {
	for n := range e.tree.Neighbors() {
		if n.Link == k.id && !graceful {
			e.host.Notify(event.Event{Kind: event.LinkLost, Peer: n.Contact.Node})
		}
		if n.Link == k.id && n.Parent {
			e.log.SetOrphan(true) // before the link goes, or waves would end early
		}
		if n.Link == k.id && n.Parent && !graceful {
			e.log.DistrustClock() // it may be this member that was away
		}
	}
	if k.purpose == forEntry {
		e.log.SetOrphan(true)
	}
	e.forget(k, graceful || k.purpose == forEntry) // no orphans are behind it
	switch k.purpose {
	case forFetch:
		e.loseDonor(k)
	case forEntry:
		e.loseEntry()
	default:
		e.tree.LinkDown(k.id)
	}
}

// close ends a link for its owner.
func (e *Engine) close(k *link, graceful bool) {
	e.host.Close(k.id, graceful)
	e.forget(k, graceful)
}

func (e *Engine) forget(k *link, graceful bool) {
	e.links = slices.DeleteFunc(e.links, func(other *link) bool { return other == k })
	if !graceful {
		e.noteSilentEnd(k)
	}
	// Behind a link that was silent for long, the orphans have had their time.
	e.log.Close(k.id, !graceful && e.silence(k) < deadAfter)
	e.router.Close(k.id)
	e.presence.Close(k.id)
	e.dropFromCensuses(k, graceful)
}

// treeHost is the tree's view of the engine. The plain effects go to the Host.
type treeHost struct {
	Host
	e *Engine
}

func (h treeHost) Dial(addrs []netip.AddrPort) wire.Link { return h.e.dial(addrs, forTree).id }

func (h treeHost) Close(id wire.Link, graceful bool) {
	if k := h.e.find(id); k != nil {
		h.e.close(k, graceful)
	}
}

func (h treeHost) Notify(ev event.Event) {
	if ev.Kind == event.BecameRoot {
		h.e.log.Found()
	}
	h.e.refiner.Observe(ev)
	h.Host.Notify(ev)
}

func (h treeHost) Carry(id wire.Link, towardRoot bool) {
	use := flood.Down
	if towardRoot {
		use = flood.Up
	}
	h.e.log.Open(id, use)
	h.e.router.Open(id, towardRoot)
	h.e.presence.Open(id, towardRoot)
	k := h.e.find(id)
	k.carries, k.towardRoot = true, towardRoot
	h.e.checkSoon(k)
}

func (h treeHost) Encloses(child, former wire.Link)   { h.e.log.OneSide(child, former) }
func (h treeHost) CaughtUp(id wire.Link) bool         { return h.e.log.CaughtUp(id) && h.e.router.Settled(id) }
func (h treeHost) Begun() bool                        { return h.e.log.Begun() }
func (h treeHost) Delay(id wire.Link) time.Duration   { return h.e.delay(id) }
func (h treeHost) Timeout(id wire.Link) time.Duration { return h.e.timeout(id) }
func (h treeHost) Place() *wire.Place                 { return h.e.refiner.Place() }
