package refinement

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All of these are guesses.
const (
	// A trial ends with trialSamples, and asks for about twice as many in a beat,
	// since some come only one way.
	trialSamples = 8
	askedSamples = 2 * trialSamples
	// maxSightings bounds the batches that a trial notes.
	maxSightings = 8 * trialSamples
	// With fewer than minTrialBatches a beat, a short trial would prove nothing.
	minTrialBatches = 2

	dialTime   = 5 * time.Second
	shortTrial = 1500 * time.Millisecond
	longTrial  = 4 * shortTrial
)

// The two ways by which a batch comes.
const (
	byTree = iota
	byTrial
)

// trial is a tentative link to a would-be parent, which names a sample of the batches
// as they reach it (Yoid 5.3.2.1). That shows what no probe can: whether its feed is
// as early as its place says. The link then serves for the move. Its timer always runs.
type trial struct {
	link      *service.Link // nil until it is up
	every     uint64        // one batch in so many is sampled; zero for none
	timer     clock.Timer
	sightings []sighting
	compared  int // sightings that have come both ways
}

// sighting is when a batch first came by each way, or zero.
type sighting struct {
	batch wire.Sample
	at    [2]clock.Time
}

func (g sighting) complete() bool { return g.at[byTree] != 0 && g.at[byTrial] != 0 }

func sampled(batch wire.Sample, every uint64) bool {
	return every != 0 && (uint64(batch.Sender)+batch.Index)%every == 0
}

func newTrial(now clock.Time) *trial {
	t := new(trial)
	t.timer.Set(now, dialTime)
	return t
}

// sample asks k for samples of a stream of so many batches a beat, for at most d.
func (t *trial) sample(s *service.Step, k *service.Link, batches uint64, d time.Duration) {
	t.link, t.every = k, 1+batches/askedSamples
	t.timer.Set(s.Now, d)
	s.Send(k, &wire.Trial{Every: t.every})
}

// skip ends the trial without samples.
func (t *trial) skip(now clock.Time, k *service.Link) {
	t.link = k
	t.timer.Set(now, 0)
}

// holds reports whether the tentative link is up.
func (t *trial) holds(s *service.Step) bool { return t.link != nil && s.Tree.Trying() == t.link }

func (t *trial) note(now clock.Time, batch wire.Sample, way int) {
	if !sampled(batch, t.every) {
		return
	}
	i := slices.IndexFunc(t.sightings, func(g sighting) bool { return g.batch == batch })
	if i < 0 && len(t.sightings) < maxSightings {
		i, t.sightings = len(t.sightings), append(t.sightings, sighting{batch: batch})
	}
	if i < 0 || t.sightings[i].at[way] != 0 {
		return
	}
	t.sightings[i].at[way] = now
	if t.sightings[i].complete() {
		t.compared++
	}
	if t.compared >= trialSamples {
		t.timer.Hasten(now, 0)
	}
}

// leads says by how much the tentative link was ahead with each sample.
func (t *trial) leads() (leads []time.Duration) {
	for _, g := range t.sightings {
		if g.complete() {
			leads = append(leads, g.at[byTree]-g.at[byTrial])
		}
	}
	return leads
}
