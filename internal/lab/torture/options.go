package torture

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/signing"
)

// options are the features that a group may do without.
type options struct {
	passive, history, watchers bool // of some members
	outsider                   bool // a sender that is no member, on the last host
	signed                     bool
	classes, audiences         bool // differ between members
	planner                    bool // on the first host
	unequal                    bool // some members retain less, and stall timeouts differ
	answering                  bool // some members answer at length, from their receive loops
	slowJobs                   bool
}

func drawOptions(d dice, members int) options {
	return options{
		passive: d.oneIn(6), history: d.oneIn(6), watchers: d.oneIn(6) && members <= 64,
		outsider: d.oneIn(6), signed: d.oneIn(8) && members <= 8, // signatures are slow
		classes: d.oneIn(6), audiences: d.oneIn(8), planner: d.oneIn(8) && members <= 32,
		unequal: d.oneIn(4), answering: d.oneIn(6), slowJobs: d.oneIn(4),
	}
}

func (r *run) outsideHost() int { return r.members + r.spare }

func (r *run) configure(host int, cfg *engine.Config) {
	cfg.MaxNeighbors = r.between(r.neighbors[0], r.neighbors[1])
	cfg.RetainBytes, cfg.RetainFor, cfg.StallTimeout = r.retainBytes, r.retainFor, r.stall
	if r.unequal {
		r.drawOwnSettings(cfg)
	}
	cfg.MergeAbove, cfg.Policy = r.mergeAbove, r.policy
	if cfg.Outside = host == r.outsideHost(); !cfg.Outside {
		cfg.Passive, cfg.History = r.passive && r.oneIn(3), r.history && r.oneIn(3)
	}
	if r.classes {
		cfg.Class = wire.Class(r.between(-1, 1))
	}
	if r.audiences {
		cfg.Audience = uint32(r.scale(1, 1000))
	}
	cfg.Plan = r.planner && host == 0
	if r.signed {
		seed := sha256.Sum256(cfg.ID[:])
		cfg.Keys = &signing.Keys{Private: ed25519.NewKeyFromSeed(seed[:])}
		cfg.ID = wire.ID(cfg.Keys.Private.Public().(ed25519.PublicKey))
	}
}

func (r *run) drawOwnSettings(cfg *engine.Config) {
	if r.oneIn(4) {
		cfg.RetainBytes = min(r.scale(256, 1024)<<10, cfg.RetainBytes)
	}
	if r.oneIn(3) {
		cfg.RetainFor = r.span(100*time.Millisecond, 3*time.Second)
	}
	if r.oneIn(2) {
		cfg.StallTimeout = time.Hour
	}
}

// scheduleOutsider starts a sender that no fault strikes, though its way into
// the group may be struck.
func (r *run) scheduleOutsider() {
	if !r.outsider {
		return
	}
	r.sim.At(r.stormFrom, func() {
		m := &member{Member: r.sim.Start(r.outsideHost())}
		r.byNode[m.Node], r.outside = m, m
		r.note("%v starts as a sender outside the group", m)
		for range r.batches / 4 {
			r.sim.After(r.upTo(r.stormTo-r.stormFrom), func() { r.chat(m) })
		}
	})
}

// checkClasses is for a healed group in which any two members can link.
func (r *run) checkClasses() {
	if !r.classes || r.planner || r.natOneIn > 0 || r.counts.Sheds > 0 {
		return
	}
	r.await(func() *Violation {
		for _, m := range r.living() {
			if m.uplink != nil && m.uplink.parent.Config.Class < m.Config.Class {
				return owes(ClassOrder, "%v stays below %v, which is of a lower class", m, m.uplink.parent)
			}
		}
		return nil
	})
}

// checkPresence is for a healed group: watchers must come to list its members.
func (r *run) checkPresence() {
	if !r.watchers {
		return
	}
	byID := func(a, b wire.ID) int { return bytes.Compare(a[:], b[:]) }
	r.await(func() *Violation {
		living := r.living()
		var want []wire.ID
		for _, m := range living {
			want = append(want, m.Config.ID)
		}
		slices.SortFunc(want, byID)
		for _, m := range living {
			got := append(slices.Clone(m.Present()), m.Config.ID)
			if slices.SortFunc(got, byID); m.watches && !slices.Equal(slices.Compact(got), want) {
				return owes(Census, "%v watches the group, and does not see just the %d that are there", m, len(want))
			}
		}
		return nil
	})
}
