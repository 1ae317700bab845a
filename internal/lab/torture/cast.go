package torture

import (
	"crypto/ed25519"
	"crypto/sha256"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

// cast starts members, each with settings and habits of its own, and ends them.
type cast struct {
	actor
	datagrams *datagramLoad
}

func (c *cast) start(host int) *member {
	m := &member{Member: c.sim.Start(host)}
	c.everyone, c.byNode[m.Node] = append(c.everyone, m), m
	c.counts.Members++
	c.note("%v starts as %v", m, m.Node)
	c.datagrams.subscribeAtRandom(m)
	m.answers = c.plan.answering && c.oneIn(c.plan.members/4+1)
	if c.plan.slowJobs {
		m.JobTime = c.span(time.Millisecond, 5*time.Second)
	}
	if m.watches = c.plan.watchers && c.oneIn(4); m.watches {
		m.Watch(true)
	}
	return m
}

func (c *cast) configure(host int, cfg *engine.Config) {
	cfg.MaxNeighbors = c.between(c.plan.neighbors[0], c.plan.neighbors[1])
	cfg.RetainBytes, cfg.RetainFor, cfg.StallTimeout = c.plan.retainBytes, c.plan.retainFor, c.plan.stall
	if c.plan.unequal {
		c.drawOwnSettings(cfg)
	}
	cfg.MergeAbove, cfg.Policy = c.plan.mergeAbove, c.plan.policy
	if cfg.Outside = host == c.plan.outsideHost(); !cfg.Outside {
		cfg.Passive, cfg.History = c.plan.passive && c.oneIn(3), c.plan.history && c.oneIn(3)
	}
	if c.plan.classes {
		cfg.Class = wire.Class(c.between(-1, 1))
	}
	if c.plan.audiences {
		cfg.Audience = uint32(c.scale(1, 1000))
	}
	cfg.Plan = c.plan.planner && host == 0
	if c.plan.signed {
		seed := sha256.Sum256(cfg.ID[:])
		cfg.Keys = &signing.Keys{Private: ed25519.NewKeyFromSeed(seed[:])}
		cfg.ID = wire.ID(cfg.Keys.Private.Public().(ed25519.PublicKey))
	}
}

func (c *cast) drawOwnSettings(cfg *engine.Config) {
	if c.oneIn(4) {
		cfg.RetainBytes = min(c.scale(256, 1024)<<10, cfg.RetainBytes)
	}
	if c.oneIn(3) {
		cfg.RetainFor = c.span(100*time.Millisecond, 3*time.Second)
	}
	if c.oneIn(2) {
		cfg.StallTimeout = time.Hour
	}
}

// spareHost returns one on which nobody runs, if the first that it tries is.
func (c *cast) spareHost() (host int, free bool) {
	host = c.plan.members + c.below(c.plan.spare)
	return host, c.sim.Member(host) == nil
}

func (c *cast) startJob() {
	if host, free := c.spareHost(); free {
		c.start(host).job = true
	}
}

func (c *cast) leave(m *member) {
	c.note("%v leaves", m)
	m.Resume()
	if m.leaving = true; m.MidMessage() {
		c.cancelled(m)
	}
	m.Leave()
}

func (c *cast) crash(m *member) {
	c.note("%v crashes", m)
	c.weather.crashedAt = c.sim.Now()
	m.Crash()
}
