package refinement

import (
	"errors"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// All of these are guesses.
const (
	batchSize      = 4
	eagerBatches   = 3
	settledBatches = 1
)

// view is what a search is told of the member at each of its steps.
type view struct {
	snapshot refine.Snapshot
	// summed says that the member is free to move, and that the sums on its rootpath
	// have caught up with its last move.
	summed bool
	// In a planned tree a search only measures, and at most quota members in all.
	planned bool
	quota   int
}

type phase uint8

const (
	idle       phase = iota
	probing          // for the best move
	trying           // that move, on a tentative link
	confirming       // that it still pays, by probing its members again
)

// search looks for a better parent, tries it and moves there. It goes through its
// phases in order, so a member has at most one move on its way.
type search struct {
	candidates candidates
	measured   int // members probed for a planner
	// Batches from the parent, in this beat and the last.
	batches, lastBatches uint64

	phase  phase
	policy refine.Policy
	how    refine.Search
	round  round

	// From the trying phase on:
	trial     *trial
	move      refine.Move
	to, other *candidate // other is nil in a plain move
}

func (q *search) running() bool { return q.phase != idle }

func (q *search) awaits(token service.Token) bool { return q.round.index(token) >= 0 }

func (q *search) beat() { q.batches, q.lastBatches = 0, q.batches }

func (q *search) begin(s *service.Step, v view, policy refine.Policy) {
	if v.snapshot.Misplaced() {
		policy = refine.Cost
	}
	q.policy, q.how, q.round.began = policy, policy.Search(&v.snapshot), s.Now
	known := s.Tree.Known()
	switch {
	case q.how == refine.Rejoin:
		s.Tell(service.Rewalk{})
	case q.how == refine.ProbeRandom && len(known) > 0:
		c := &candidate{contact: known[s.Rand.IntN(len(known))]}
		q.round.sent(s.Now, s.Probe(c.contact), c)
	case q.how == refine.ProbePromising && v.summed:
		path := s.Tree.Rootpath()
		for _, hop := range path[:len(path)-1] {
			q.candidates.add(hop.Contact, 0)
		}
		if len(known) > 0 {
			q.candidates.add(known[s.Rand.IntN(len(known))], unknown)
		}
		q.round.batches = settledBatches
		if v.snapshot.Eager {
			q.round.batches = eagerBatches
		}
		q.probeBatch(s, v)
	}
	if len(q.round.pending) > 0 {
		q.phase = probing
	} else {
		q.end(s)
	}
}

func (q *search) probeBatch(s *service.Step, v view) {
	if q.round.batches == 0 {
		return
	}
	q.round.batches--
	for i := range batchSize {
		c := q.pick(s, v, i == 0)
		if c == nil {
			return
		}
		if v.planned {
			q.measured++
		}
		q.round.sent(s.Now, s.Glance(c.contact), c)
	}
}

// pick returns the candidate to probe next, or nil.
func (q *search) pick(s *service.Step, v view, first bool) *candidate {
	misplaced := v.snapshot.Misplaced()
	due := func(c *candidate) bool { return c.due(s.Now, misplaced) }
	switch {
	case len(q.candidates) == 0, v.planned && q.measured >= v.quota:
		return nil
	case v.planned:
		return q.candidates.best(func(c *candidate) bool { return c.probedAt == 0 })
	case first: // one by chance, so that no branch goes unseen
		return q.candidates.next(s.Rand.IntN(len(q.candidates)), due)
	}
	return q.candidates.best(due)
}

// answered takes the answer to a probe that the search awaits. If that ends the probing,
// it returns how long that took.
func (q *search) answered(s *service.Step, v view, p service.Probed) (took time.Duration) {
	c := q.round.answered(p.Token)
	c.note(s.Now, p.Answer, v)
	if c.info != nil && q.how == refine.ProbePromising {
		for _, child := range c.info.Children {
			if child.Node != s.Self.Node {
				q.candidates.add(child, c.promise)
			}
		}
	}
	if len(q.round.pending) == 0 {
		q.probeBatch(s, v)
	}
	switch {
	case len(q.round.pending) > 0:
	case q.phase == confirming:
		q.confirm(s, v)
	default:
		took = s.Now - q.round.began
		q.choose(s, v)
	}
	return took
}

// moves asks the policy about the members that this round has heard from, and their
// parents, whose slots they hold.
func (q *search) moves(v view) ([]refine.Move, candidates) {
	if q.how == refine.ProbePromising && !v.summed {
		return nil, nil
	}
	heard := slices.DeleteFunc(slices.Clone(q.round.probed), func(c *candidate) bool { return c.rtt == 0 })
	for _, c := range q.round.probed {
		if path := c.path(); len(path) > 1 {
			above := q.candidates.find(path[len(path)-2].Node)
			if above != nil && above.rtt > 0 && !slices.Contains(heard, above) {
				heard = append(heard, above)
			}
		}
	}
	for _, c := range heard {
		v.snapshot.Candidates = append(v.snapshot.Candidates, c.describe())
	}
	return q.policy.Moves(&v.snapshot), heard
}

// choose puts the best move on trial.
func (q *search) choose(s *service.Step, v view) {
	moves, heard := q.moves(v)
	if len(moves) == 0 || v.planned || s.Tree.Busy() {
		q.end(s)
		return
	}
	m := moves[0]
	to, other := heard.find(wire.Node(m.To)), heard.find(wire.Node(m.Other))
	if to == nil || m.Kind == refine.Handover || (m.Kind == refine.Plain) != (other == nil) { // a policy's mistake
		q.end(s)
		return
	}
	q.phase, q.move, q.to, q.other, q.trial = trying, m, to, other, newTrial(s.Now)
	s.Tell(service.Try{To: to.answer()})
}

// settle starts the sampling once the tentative link is up.
func (q *search) settle(s *service.Step, fleeing bool) {
	if q.phase != trying || q.trial.link != nil || s.Tree.Trying() == nil {
		return
	}
	switch k := s.Tree.Trying(); {
	case q.how == refine.ProbeRandom: // samples are all that it goes by
		q.trial.sample(s, k, q.lastBatches, longTrial)
	case fleeing || q.lastBatches < minTrialBatches:
		q.trial.skip(s.Now, k)
	default:
		q.trial.sample(s, k, q.lastBatches, shortTrial)
	}
}

func (q *search) cameByTree(now clock.Time, batch wire.Sample) {
	q.batches++
	if q.phase == trying {
		q.trial.note(now, batch, byTree)
	}
}

func (q *search) cameByTrial(now clock.Time, k *service.Link, batch wire.Sample) {
	if q.phase == trying && q.trial.link == k {
		q.trial.note(now, batch, byTrial)
	}
}

func (q *search) deadline() clock.Time {
	if q.phase != trying {
		return clock.Never
	}
	return q.trial.timer.Deadline()
}

// tick ends a trial.
func (q *search) tick(s *service.Step) {
	switch {
	case q.deadline() > s.Now:
	case !q.trial.holds(s) || !q.policy.Passes(q.move, q.trial.leads()):
		q.to.promise = hopeless
		q.end(s)
	case q.how == refine.ProbeRandom:
		q.carryOut(s)
		q.end(s)
	default: // others may have moved meanwhile
		q.phase = confirming
		q.round.end()
		q.round.sent(s.Now, s.Glance(q.to.contact), q.to)
		if q.other != nil {
			q.round.sent(s.Now, s.Glance(q.other.contact), q.other)
		}
	}
}

// confirm makes the move that has passed its trial, if it still pays.
func (q *search) confirm(s *service.Step, v view) {
	if q.to.path() != nil && q.trial.holds(s) {
		q.to.rtt = min(q.to.rtt, max(2*s.Links.Delay(q.trial.link), 1)) // the link has had more samples
		moves, _ := q.moves(v)
		same := func(m refine.Move) bool { return m.Kind == q.move.Kind && m.To == q.move.To && m.Other == q.move.Other }
		if slices.ContainsFunc(moves, same) {
			q.carryOut(s)
		}
	}
	q.end(s)
}

func (q *search) carryOut(s *service.Step) {
	s.Tell(service.Move{To: q.to.answer(), Displace: wire.Node(q.move.Other), Swap: q.move.Kind == refine.Swap, Cause: event.Refine})
}

func (q *search) end(s *service.Step) {
	if q.trial != nil {
		s.Tell(service.EndTry{})
	}
	q.round.end()
	q.candidates.trim()
	q.phase, q.trial, q.to, q.other = idle, nil, nil, nil
}

func (q *search) check() error {
	switch {
	case (q.phase == probing || q.phase == confirming) != (len(q.round.pending) > 0):
		return errors.New("a search waits for no probe, or a probe for no search")
	case (q.phase >= trying) != (q.trial != nil):
		return errors.New("a trial is out of its phase")
	case q.phase == idle && len(q.candidates) > maxCandidates:
		return errors.New("too many candidates are kept")
	}
	return nil
}
