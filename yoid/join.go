package yoid

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/host/tap"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/transport"
)

const (
	// rendezvousPatience is how long a Join without a deadline waits for the server.
	rendezvousPatience = 9 * time.Second
	// farewellPatience is how long Leave waits to tell the server, which would
	// otherwise name this member to newcomers for a while.
	farewellPatience = 500 * time.Millisecond
)

var errNoAnswer = errors.New("no answer from the rendezvous: check that it runs and that UDP gets through")

// calls is what has become of the calls to the rendezvous.
type calls struct {
	open     int
	answered bool
	lastErr  error
	refusal  error // an answer that ends a Join
	dialErr  error // of the last link that did not come up
}

func (g *Group) join(ctx context.Context) error {
	where, err := g.locate(ctx)
	if err != nil {
		return err
	}
	ring := locator.NewRing(g.address.Name, g.cfg.Secret, g.cfg.Signed, wire.ID(g.cfg.Source))
	if !ring.MeetsAllForms() {
		g.log.Warn("the name or secret is in neither of Unicode's forms NFC and NFD, so only members that write it with the same bytes will be met: copy it from one of them")
	}
	if !g.lock() {
		return g.closedErr()
	}
	handler := transport.Handler{Link: g.accept, Packet: g.receivePacket, Moved: g.moved}
	if g.port, err = g.peer.endpoint.Open(ring[0].Key, handler, ring[1:].Keys()...); err != nil {
		g.mu.Unlock()
		return err
	}
	defer g.unlock()
	g.listing, g.where, g.timer = g.peer.rendezvous.Listing(g.address, ring), where, time.AfterFunc(clock.Never, g.tick)
	signer := g.signingKeys()
	g.engine = tap.NewEngine(ctx, engine.Config{
		ID: wire.ID(g.peer.ID()), Self: where.self(), Name: g.peer.cfg.Name, Seed: rand.Uint64(),
		MaxNeighbors: g.cfg.MaxNeighbors, RetainBytes: g.cfg.RetainBytes, RetainFor: g.cfg.RetainFor,
		StallTimeout: g.cfg.StallTimeout, Release: payload.Put,
		Audience: uint32(g.cfg.Audience), Class: wire.Class(g.cfg.Class), Plan: g.cfg.Plan && g.cfg.Source == g.peer.ID(),
		MergeAbove: g.cfg.MaxChannelEntries, LeakBudget: g.cfg.LeakBudget,
		Passive: g.cfg.NeverPushBack, History: g.cfg.History, Outside: g.outside, Keys: signer,
	}, host{g}, g.now)
	g.services, g.step = g.engine.Services, g.engine.Step(g.now)

	if err := g.awaitRendezvous(ctx); err != nil {
		return err
	}
	err = g.await(ctx, func() bool { return g.joined || g.calls.refusal != nil })
	if err != nil && !g.closed {
		return fmt.Errorf("the rendezvous answers, but no member has taken this one in yet: %w", err)
	}
	if signer != nil { // members that have one key take any other's signature for a forgery
		signer.Prefer(g.listing.Spoken().Public())
	}
	if err == nil && g.joined && g.peer.keyGiven {
		g.services.Twin.Claim(g.step)
	}
	return errors.Join(err, g.calls.refusal)
}

func (g *Group) awaitRendezvous(ctx context.Context) error {
	patient := ctx
	if _, limited := ctx.Deadline(); !limited {
		var cancel context.CancelFunc
		patient, cancel = context.WithTimeout(ctx, rendezvousPatience)
		defer cancel()
	}
	err := g.await(patient, func() bool { return g.calls.answered })
	if err == nil || g.closed || errors.Is(err, context.Canceled) && g.calls.lastErr == nil {
		return err
	}
	cause := errNoAnswer
	if g.calls.lastErr != nil {
		cause = g.calls.lastErr
	}
	if ctx.Err() != nil {
		return fmt.Errorf("%w (%w)", cause, ctx.Err())
	}
	return cause
}

func (g *Group) register(req *wire.Register) {
	g.calls.open++
	req.Advertised = len(g.where.Advertised) > 0
	g.workers.Go(func() {
		roster, err := g.listing.Call(g.ctx, req)
		if !g.lock() {
			return
		}
		defer g.unlock()
		g.calls.open--
		refused := locator.IsRefusal(err)
		if refused && !g.joined {
			g.calls.refusal = err
		}
		if err != nil && g.joined && g.calls.lastErr == nil {
			g.log.Warn("the rendezvous cannot be reached, so newcomers may not find the group", "error", err)
		}
		g.calls.answered, g.calls.lastErr = g.calls.answered || refused || err == nil, err
		if roster != nil && roster.Seen != nil {
			g.seenAt(*roster.Seen)
		}
		g.engine.Registered(g.now, req, roster)
	})
}

func (g *Group) receivePacket(from netip.AddrPort, packet []byte) {
	if f, err := wire.DecodePacket(packet); err == nil && f != nil && g.lock() {
		defer g.unlock()
		locator.Localize(f, from.Addr())
		g.engine.HandlePacket(g.now, from, f)
	}
}

// Leave flushes, lets this member's children move to other parents, and ends
// the membership. If ctx ends first the member is gone all the same, and Leave
// returns ctx's error. Messages not yet received are dropped.
func (g *Group) Leave(ctx context.Context) error {
	if !g.lock() {
		return g.closedErr()
	}
	defer g.close()
	defer g.unlock()
	g.publishStaged()
	g.leaving = true
	if err := g.await(ctx, func() bool { return len(g.outbox.line) == 0 }); err != nil { // calls of Send give up
		return err
	}
	if g.services.Messages.Status(g.step).Unflushed {
		if err := g.flush(ctx, false); err != nil {
			return err
		}
	}
	g.engine.Leave(g.now)
	if err := g.await(ctx, func() bool { return g.left }); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, farewellPatience)
	defer cancel()
	_ = g.await(ctx, func() bool { return g.calls.open == 0 }) // the server forgets by itself too
	return nil
}
