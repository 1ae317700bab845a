package refine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// A trial is a tentative link to a would-be parent, which names a sample of the
// batches as they reach it (Yoid 5.3.2.1). That shows what no probe can: whether
// its feed is as early as its place says. The link then serves for the move.

const (
	trialSamples = 8
	minSamples   = 4 // fewer prove nothing
	trialTime    = 1500 * time.Millisecond
	dialTime     = 5 * time.Second
	// maxSampled bounds the batches noted in a trial, and the samples given.
	maxSampled = 8 * trialSamples
	// maxWatchers is the thesis's limit of trials that a member serves at once.
	maxWatchers = 5
)

type trial struct {
	move    move
	every   uint64 // zero until the link is up
	link    wire.Link
	endAt   clock.Time
	batches []sighting
}

// sighting is when a batch came by the tree, and when by the tentative link.
type sighting struct {
	wire.Sample
	byTree, byTrial clock.Time
}

// sampler is the other end of trials.
type sampler struct {
	watchers []watcher
	// Batches from the parent's side, in this beat and the last.
	batches, lastBatches uint64
}

type watcher struct {
	link  wire.Link
	every uint64
	left  int
	until clock.Time
}

func sampled(s wire.Sample, every uint64) bool { return (uint64(s.Sender)+s.Index)%every == 0 }

func (r *Refiner) startTrial(m move) {
	if r.tree.Try(m.to.contact, m.to.nearest) {
		r.trial = &trial{move: m, endAt: r.clock.After(dialTime)}
		r.advanceTrial()
	}
}

func (r *Refiner) advanceTrial() {
	t := r.trial
	if t.link != 0 {
		return
	}
	if t.link = r.tree.Trying(); t.link == 0 {
		return
	}
	if r.fleeing() || r.cfg.Policy == refine.Cost && r.sampler.lastBatches < minSamples/2 {
		t.endAt = r.clock.After(0) // no time, or too quiet, for samples
		return
	}
	t.every, t.endAt = 1+r.sampler.lastBatches/(2*trialSamples), r.clock.After(trialTime)
	if r.cfg.Policy == refine.Yoid {
		t.endAt = r.clock.After(minSamples * trialTime)
	}
	r.host.Send(t.link, &wire.Trial{Every: t.every})
}

func (r *Refiner) receiveTrial(link wire.Link, f *wire.Trial) {
	s := &r.sampler
	s.watchers = slices.DeleteFunc(s.watchers, func(w watcher) bool { return w.link == link || r.spent(w) })
	if len(s.watchers) < maxWatchers && r.tree.Idle(link) {
		s.watchers = append(s.watchers, watcher{link, f.Every, 2 * trialSamples, r.clock.Now + minSamples*trialTime})
	}
}

func (r *Refiner) spent(w watcher) bool {
	return w.left == 0 || r.clock.Now > w.until || !r.tree.Idle(w.link)
}

// Passed notes a batch that has come by a link, or by link zero if it is this
// member's own.
func (r *Refiner) Passed(link wire.Link, sender wire.Node, index uint64) {
	batch, s := wire.Sample{Sender: sender, Index: index}, &r.sampler
	if r.parent != nil && link == r.parent.Link {
		if s.batches++; r.trial != nil {
			r.sight(batch, func(s *sighting) *clock.Time { return &s.byTree })
		}
	}
	if len(s.watchers) == 0 {
		return
	}
	s.watchers = slices.DeleteFunc(s.watchers, r.spent)
	for i := range s.watchers {
		if w := &s.watchers[i]; sampled(batch, w.every) {
			w.left--
			r.host.Send(w.link, new(batch))
		}
	}
}

func (r *Refiner) receiveSample(link wire.Link, f *wire.Sample) {
	if r.trial != nil && r.trial.link == link {
		r.sight(*f, func(s *sighting) *clock.Time { return &s.byTrial })
	}
}

func (r *Refiner) sight(batch wire.Sample, when func(*sighting) *clock.Time) {
	t := r.trial
	if t.every == 0 || !sampled(batch, t.every) {
		return
	}
	at := slices.IndexFunc(t.batches, func(s sighting) bool { return s.Sample == batch })
	if at < 0 {
		if at = len(t.batches); at == maxSampled {
			return
		}
		t.batches = append(t.batches, sighting{Sample: batch})
	}
	if seen := when(&t.batches[at]); *seen == 0 {
		*seen = r.clock.Now
	}
	if len(t.leads()) >= trialSamples {
		t.endAt = r.clock.After(0)
	}
}

// leads says by how much the tentative link was ahead.
func (t *trial) leads() (leads []time.Duration) {
	for _, s := range t.batches {
		if s.byTree != 0 && s.byTrial != 0 {
			leads = append(leads, s.byTree-s.byTrial)
		}
	}
	return leads
}

func (r *Refiner) endTrial() {
	t := r.trial
	r.trial = nil
	switch {
	case t.link == 0 || r.tree.Trying() != t.link:
	case r.cfg.Policy == refine.Yoid && t.move.to.rtt == 0:
		if refine.Yoid.Passes(t.move.Move, t.leads()) {
			r.tree.Move(t.move.to.answer, 0, event.Refine)
		}
	case refine.Cost.Passes(t.move.Move, t.leads()):
		r.confirm(t.move, t.link)
		return
	}
	t.move.to.promise = hopeless
	r.tree.EndTry()
}

// tryAnyone is Yoid's own rule: while data flows, put a random member on trial.
func (r *Refiner) tryAnyone() {
	known := r.tree.Known()
	if len(known) == 0 {
		return
	}
	r.wake()
	r.round = new(round)
	r.tree.Probe(known[r.rand.IntN(len(known))], func(a *hmtp.Answer) {
		r.round = nil
		if a != nil && a.Info.Room && !a.Info.BelowAsker && r.parent != nil && a.Contact.Node != r.parent.Contact.Node && !r.avoids(a.Contact.Node) {
			r.startTrial(move{to: &entry{contact: a.Contact, nearest: a.Nearest(), answer: a}})
		}
	})
}
