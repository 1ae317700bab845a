package refinement

import (
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/refine"
)

// In a detour, data crosses two long links, although the root is near and has room.
var detourPath = []wire.Step{
	{Node: rootNode, Members: 4, Rate: 1000}, {Node: parentNode, Delay: 100 * ms, Members: 2}, {Node: selfNode, Delay: 100 * ms, Members: 1},
}

func detour() view {
	return view{snapshot: refine.Snapshot{Path: steps(detourPath), Steady: true, Receiving: true}, summed: true}
}

// answerOf is a member's answer in a detour. All but the root are its children, and are far from it.
func answerOf(n wire.Node) *service.Answer {
	a := &service.Answer{Contact: wire.Contact{Node: n}, RTT: 20 * ms, Info: &wire.Info{Room: n == rootNode, Place: &wire.Place{Path: detourPath[:1:1]}}}
	if n != rootNode {
		a.Info.Place.Path = append(a.Info.Place.Path, wire.Step{Node: n, Delay: 300 * ms, Members: 1})
	}
	return a
}

// seeker is a search in a detour.
type seeker struct {
	*world
	t      *testing.T
	search search
	view   view
	answer func(wire.Node) *service.Answer
}

func newSeeker(t *testing.T) *seeker {
	k := &seeker{world: newWorld(0, rootNode, parentNode), t: t, view: detour(), answer: answerOf}
	k.links.delay, k.search.lastBatches = 10*ms, trialSamples
	return k
}

// probe answers probes until there are no more, and lists whom they went to.
func (k *seeker) probe() (asked []wire.Node) {
	for probes := take[service.Probe](k.world); len(probes) > 0; probes = take[service.Probe](k.world) {
		for _, p := range probes {
			asked = append(asked, p.To.Node)
			k.search.answered(k.Step, k.view, service.Probed{Token: p.Token, Answer: k.answer(p.To.Node)})
			if err := k.search.check(); err != nil {
				k.t.Fatal(err)
			}
		}
	}
	return asked
}

func (k *seeker) round(policy refine.Policy) []wire.Node {
	k.search.begin(k.Step, k.view, policy)
	return k.probe()
}

// try brings the tentative link up, and has samples come over it sooner by lead.
func (k *seeker) try(lead time.Duration) {
	k.search.settle(k.Step, false)
	k.tree.trying = k.NewLink(service.Reserve)
	k.search.settle(k.Step, k.view.snapshot.Fleeing)
	for i := range uint64(trialSamples) {
		k.search.cameByTrial(k.Now-time.Minute, k.NewLink(service.Reserve), wire.Sample{Index: i})
		k.search.cameByTrial(k.Now-lead, k.tree.trying, wire.Sample{Index: i})
		k.search.cameByTree(k.Now, wire.Sample{Index: i})
	}
}

func (k *seeker) finish() []service.Move {
	k.Now = k.search.deadline()
	k.search.tick(k.Step)
	k.probe()
	if k.search.running() || !did[service.EndTry](k.world) || slices.ContainsFunc(k.search.candidates, func(c *candidate) bool { return c.info != nil }) {
		k.t.Errorf("the search has not ended: %+v", k.search)
	}
	return take[service.Move](k.world)
}

func TestAMoveMustPassItsTrialAndStillPay(t *testing.T) {
	const priced = 190 * ms
	replace := func(change func(*service.Answer)) func(*seeker) {
		return func(k *seeker) {
			k.try(priced)
			k.answer = func(n wire.Node) *service.Answer { a := answerOf(n); change(a); return a }
		}
	}
	for name, c := range map[string]struct {
		story          func(k *seeker)
		sampled, moves bool
	}{
		"as priced":        {func(k *seeker) { k.try(priced) }, true, true},
		"a late feed":      {func(k *seeker) { k.try(0) }, true, false},
		"a quiet group":    {func(k *seeker) { k.search.lastBatches = 1; k.try(0) }, false, true},
		"fleeing":          {func(k *seeker) { k.view.snapshot.Fleeing = true; k.try(0) }, false, true},
		"no link":          {func(*seeker) {}, false, false},
		"a lost link":      {func(k *seeker) { k.try(priced); k.tree.trying = nil }, true, false},
		"moved meanwhile":  {func(k *seeker) { k.try(priced); k.view.summed = false }, true, false},
		"the slot is gone": {replace(func(a *service.Answer) { a.Info.Room = false }), true, false},
		"it is thin now":   {replace(func(a *service.Answer) { a.Info.Place.Thin = true }), true, false},
		"no more answers":  {func(k *seeker) { k.try(priced); k.answer = func(wire.Node) *service.Answer { return nil } }, true, false},
		"one slow answer":  {replace(func(a *service.Answer) { a.RTT = time.Second }), true, true},
	} {
		k := newSeeker(t)
		if k.round(refine.Cost); !did[service.Try](k.world) {
			t.Fatal("no move is tried")
		}
		c.story(k)
		if sampled, moves := did[*wire.Trial](k.world), k.finish(); sampled != c.sampled || len(moves) > 0 != c.moves {
			t.Errorf("%s: sampled: %t, moves: %+v", name, sampled, moves)
		}
		if promise := k.search.candidates.find(rootNode).promise; name == "a late feed" && promise != hopeless {
			t.Errorf("one that failed its trial promises %v", promise)
		}
	}
}

// The root was probed in an earlier round, and is not due.
func TestATakeoverUsesWhatIsKnownOfTheHoldersParent(t *testing.T) {
	for _, canAdopt := range []bool{true, false} {
		k := newSeeker(t)
		k.round(refine.Cost)
		k.finish()
		k.tree.known, k.view.snapshot.CanAdopt, k.view.snapshot.CanSwap = []wire.Contact{{Node: otherNode}}, canAdopt, true
		if asked := k.round(refine.Cost); !slices.Equal(asked, []wire.Node{otherNode}) {
			t.Fatalf("asked %v", asked)
		}
		k.try(time.Second)
		if m := k.finish(); len(m) != 1 || m[0].To.Contact.Node != rootNode || m[0].Displace != otherNode || m[0].Swap == canAdopt {
			t.Errorf("moves %+v", m)
		}
	}
}

func TestATakeoverNeedsBothItsMembersAndStaysWhatItWas(t *testing.T) {
	for name, c := range map[string]struct {
		rootAnswers, stillAdopts bool
	}{"the parent is silent": {false, true}, "only a swap is left": {true, false}} {
		k := newSeeker(t)
		k.tree.known, k.view.snapshot.CanAdopt, k.view.snapshot.CanSwap = []wire.Contact{{Node: otherNode}}, true, true
		k.answer = func(n wire.Node) *service.Answer {
			if n == rootNode && !c.rootAnswers {
				return nil
			}
			return answerOf(n)
		}
		if k.round(refine.Cost); did[service.Try](k.world) != c.rootAnswers {
			t.Fatalf("%s: want a trial: %t", name, c.rootAnswers)
		}
		if k.view.snapshot.CanAdopt = c.stillAdopts; c.rootAnswers {
			if k.try(time.Second); len(k.finish()) > 0 {
				t.Errorf("%s: it moves", name)
			}
		}
	}
}

func TestHowManyAreProbed(t *testing.T) {
	for name, c := range map[string]struct {
		change func(k *seeker)
		probes int
		tries  bool
	}{
		"settled":      {func(*seeker) {}, 2, true},
		"eager":        {func(k *seeker) { k.view.snapshot.Eager = true }, 2 + (eagerBatches-1)*batchSize, true},
		"without sums": {func(k *seeker) { k.view.summed = false }, 0, false},
		"busy":         {func(k *seeker) { k.tree.busy = true }, 2, false},
		"planned":      {func(k *seeker) { k.view.snapshot.Eager, k.view.planned, k.view.quota = true, true, 7 }, 7, false},
	} {
		k := newSeeker(t)
		k.answer = func(n wire.Node) *service.Answer {
			a := answerOf(n)
			a.Info.Children = []wire.Contact{{Node: selfNode}}
			for i := range wire.Node(maxCandidates) {
				a.Info.Children = append(a.Info.Children, wire.Contact{Node: 1000*n + i})
			}
			return a
		}
		c.change(k)
		asked := k.round(refine.Cost)
		if len(asked) != c.probes || k.search.candidates.find(selfNode) != nil || did[service.Try](k.world) != c.tries {
			t.Errorf("%s: asked %v", name, asked)
		}
	}
}

func TestOneProbeOfEachBatchGoesByChance(t *testing.T) {
	k, unlikely := newSeeker(t), 0
	for n := range wire.Node(100) {
		k.search.candidates.add(wire.Contact{Node: n}, -float64(n))
	}
	for range 10 {
		if k.search.pick(k.Step, k.view, true).contact.Node != 0 {
			unlikely++
		}
	}
	if best := k.search.pick(k.Step, k.view, false); unlikely == 0 || best.contact.Node != 0 {
		t.Errorf("%d unlikely picks, and the best is %+v", unlikely, best)
	}
	k.view.planned, k.view.quota, k.search.candidates[0].probedAt = true, 1, 1
	if c := k.search.pick(k.Step, k.view, true); c.contact.Node != 1 {
		t.Errorf("for a planner it measures %+v", c)
	}
}

func TestThePapersPoliciesSearchInTheirOwnWay(t *testing.T) {
	k := newSeeker(t)
	if asked := k.round(refine.HMTP); len(asked) > 0 || !did[service.Rewalk](k.world) {
		t.Errorf("under HMTP it asks %v", asked)
	}
	k.view.snapshot.Fleeing = true
	if k.round(refine.HMTP); !did[service.Try](k.world) {
		t.Error("a misplaced member does not go by cost")
	}
	for _, c := range []struct {
		lead  time.Duration
		lost  bool
		moves int
	}{{lead: 40 * ms}, {lead: 60 * ms, moves: 1}, {lead: 60 * ms, lost: true}} {
		k = newSeeker(t)
		k.round(refine.Yoid) // it knows nobody yet
		k.tree.known, k.view.summed, k.search.lastBatches = []wire.Contact{{Node: rootNode}}, false, 1
		k.round(refine.Yoid)
		if k.try(c.lead); c.lost {
			k.tree.trying = nil
		}
		k.answer = nil // it asks no more
		if got := k.finish(); len(got) != c.moves {
			t.Errorf("under Yoid, %+v makes %d moves", c, len(got))
		}
	}
}

// wayward is a policy with a mistake.
type wayward struct {
	refine.Policy
	move refine.Move
}

func (w wayward) Moves(*refine.Snapshot) []refine.Move { return []refine.Move{w.move} }

func TestAPolicysImpossibleMoveIsNotTried(t *testing.T) {
	for _, m := range []refine.Move{{To: 99}, {Kind: refine.Swap, To: rootNode, Other: 99}, {Kind: refine.Handover, To: rootNode, Other: parentNode}} {
		k := newSeeker(t)
		if k.round(wayward{refine.Cost, m}); did[service.Try](k.world) || k.search.running() {
			t.Errorf("%+v is tried", m)
		}
	}
}
