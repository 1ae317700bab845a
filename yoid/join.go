package yoid

import (
	"context"
	"math/rand/v2"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/host/tap"
	"github.com/yoidnet/overlay/internal/wire"
)

// join starts the engine, and waits until it has a place. A Publisher's is outside the tree.
func (g *Group) join(ctx context.Context, address locator.URL, cfg GroupConfig, outside bool) error {
	p, s := g.peer, g.step
	log := p.log.With("group", address.Name)
	where := &whereabouts{step: s, log: log, endpoint: p.endpoint, avoid: cfg.AvoidInterface}
	if err := where.locate(ctx, p.rendezvous, address, p.advertised); err != nil {
		return err
	}
	ring := locator.NewRing(address.Name, cfg.Secret, cfg.Signed, wire.ID(cfg.Source))
	if !ring.MeetsAllForms() {
		log.Warn("the name or secret is in neither of Unicode's forms NFC and NFD, so only members that write it with the same bytes will be met: copy it from one of them")
	}
	if !s.lock() {
		return s.closedErr()
	}
	defer s.unlock()
	if err := g.links.openPort(p.endpoint, ring, where.moved); err != nil {
		return err
	}
	listing, signer := p.rendezvous.Listing(address, ring), signingKeys(p.cfg.Key, cfg, ring)
	g.registrar.start(listing, where)
	s.start(tap.NewEngine(ctx, engine.Config{
		ID: wire.ID(p.ID()), Self: where.self(), Name: p.cfg.Name, Seed: rand.Uint64(),
		MaxNeighbors: cfg.MaxNeighbors, RetainBytes: cfg.RetainBytes, RetainFor: cfg.RetainFor,
		StallTimeout: cfg.StallTimeout, Release: payload.Put,
		Audience: uint32(cfg.Audience), Class: wire.Class(cfg.Class), Plan: cfg.Plan && cfg.Source == p.ID(),
		MergeAbove: cfg.MaxChannelEntries, LeakBudget: cfg.LeakBudget,
		Passive: cfg.NeverPushBack, History: cfg.History, Outside: outside, Keys: signer,
	}, host{g}, s.now))

	if err := g.registrar.awaitAnswer(ctx); err != nil {
		return err
	}
	if err := g.progress.awaitJoined(ctx); err != nil {
		return err
	}
	if signer != nil { // members that have one key take any other's signature for a forgery
		signer.Prefer(listing.Spoken().Public())
	}
	if p.keyGiven {
		s.services.Twin.Claim(s.current)
	}
	return nil
}

// Leave flushes, lets this member's children move to other parents, and ends
// the membership. If ctx ends first the member is gone all the same, and Leave
// returns ctx's error. Messages not yet received are dropped.
func (g *Group) Leave(ctx context.Context) error {
	s := g.step
	if !s.lock() {
		return s.closedErr()
	}
	defer g.close()
	defer s.unlock()
	if err := g.outbox.finish(ctx); err != nil {
		return err
	}
	if s.services.Messages.Status(s.current).Unflushed {
		if err := g.flusher.flush(ctx, false); err != nil {
			return err
		}
	}
	s.engine.Leave(s.now)
	if err := s.await(ctx, g.progress.hasLeft); err != nil {
		return err
	}
	g.registrar.awaitFarewell(ctx)
	return nil
}
