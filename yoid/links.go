package yoid

import (
	"errors"
	"log/slog"
	"net/netip"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

// maxSpareLinks is about twice what foster children, standbys, fetches and trials can take.
const maxSpareLinks = 256

// links is a group's port, and the links on it. It holds just those that the engine
// has: the engine is told of any other end, and hears of none that it has closed itself.
type links struct {
	step     *stepper
	progress *progress
	log      *slog.Logger
	limit    int // beyond which others' dials are refused
	// beforeWrite lets messages that have gathered go with the write that is about to be made.
	beforeWrite func()

	port *transport.Port // set once, before the engine starts
	byID map[wire.Link]*link
}

func newLinks(s *stepper, p *progress, log *slog.Logger, maxNeighbors int, beforeWrite func()) *links {
	return &links{step: s, progress: p, log: log, limit: maxNeighbors + maxSpareLinks, beforeWrite: beforeWrite, byID: map[wire.Link]*link{}}
}

// openPort must share a step with the engine's start, since links may come at once.
func (ls *links) openPort(e *transport.Endpoint, ring locator.Ring, moved func()) (err error) {
	handler := transport.Handler{Link: ls.accept, Packet: ls.receivePacket, Moved: moved}
	ls.port, err = e.Open(ring[0].Key, handler, ring[1:].Keys()...)
	return err
}

// closePort follows the last step.
func (ls *links) closePort() {
	if ls.port != nil {
		ls.port.Close()
	}
}

func (ls *links) sendPacket(to netip.AddrPort, f wire.Frame) {
	ls.port.SendPacket(to, wire.EncodePacket(f))
}

func (ls *links) receivePacket(from netip.AddrPort, packet []byte) {
	f, err := wire.DecodePacket(packet)
	if err != nil || f == nil {
		return
	}
	locator.Localize(f, from.Addr())
	if ls.step.lock() {
		defer ls.step.unlock()
		ls.step.engine.HandlePacket(ls.step.now, from, f)
	}
}

// up returns nil for a link that has ended, or is still being dialled.
func (ls *links) up(id wire.Link) *link {
	if k := ls.byID[id]; k != nil && k.isUp() {
		return k
	}
	return nil
}

func (ls *links) add(id wire.Link) *link {
	k := newLink(ls.step, id, ls.beforeWrite, ls.lost)
	ls.byID[id] = k
	return k
}

func (ls *links) dial(id wire.Link, addrs []netip.AddrPort) { ls.add(id).dial(ls.port, addrs) }

func (ls *links) accept(conn *transport.Link) {
	if !ls.adopt(conn) {
		conn.Close(transport.Abrupt)
	}
}

func (ls *links) adopt(conn *transport.Link) bool {
	if !ls.step.lock() {
		return false
	}
	defer ls.step.unlock()
	if ls.progress.hasLeft() || len(ls.byID) >= ls.limit {
		return false
	}
	ls.add(ls.step.engine.Incoming(ls.step.now)).start(conn)
	return true
}

// lost takes, within a step, the end of a link that the engine has not closed itself.
func (ls *links) lost(id wire.Link, err error) {
	reason := transport.Abrupt
	switch k := ls.up(id); {
	case k == nil:
		ls.progress.dialFailed(err)
		ls.log.Debug("a link did not come up", "error", err)
	case errors.Is(err, wire.ErrMalformed):
		reason = transport.Malformed
		ls.log.Warn("closed a link", "peer", k.peer().Short(), "error", err)
	}
	ls.close(id, reason)
	ls.step.engine.LinkDown(ls.step.now, id, errors.Is(err, transport.Graceful))
}

func (ls *links) close(id wire.Link, reason transport.Reason) {
	if k := ls.byID[id]; k != nil {
		delete(ls.byID, id)
		k.close(reason)
	}
}

func (ls *links) closeAll(reason transport.Reason) {
	for id := range ls.byID {
		ls.close(id, reason)
	}
}

// writerComing reports whether staging a message would delay it on no link.
func (ls *links) writerComing() bool {
	var states [writing + 1]bool
	for _, k := range ls.byID {
		states[k.writerState()] = true
	}
	return states[woken] || states[writing] && !states[idle]
}
