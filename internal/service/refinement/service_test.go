package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// member is the whole service, in a detour.
type member struct {
	*world
	r *Service
}

func newMember(cfg Config, children int) *member {
	m := &member{world: newWorld(children, rootNode, parentNode)}
	cfg.Queues, m.links.delay = &m.links, 100*ms
	m.r = New(cfg)
	m.r.Settle(m.Step)
	m.fromParent(&wire.Place{Path: detourPath[:2]})
	return m
}

func (m *member) fromParent(f wire.Frame) { m.r.Frame(m.Step, m.tree.neighbors[0].Link, f) }

func (m *member) attached(cause event.Cause) {
	m.r.Hear(m.Step, service.Happened{Event: event.Event{Kind: event.Attached, Cause: cause}})
}

// answer answers the probes that are out.
func (m *member) answer() {
	for _, p := range take[service.Probe](m.world) {
		a := answerOf(p.To.Node)
		a.Info.Root = &wire.Contact{Node: rootNode}
		m.r.Hear(m.Step, service.Probed{Token: p.Token, Answer: a})
	}
}

func (m *member) run(d time.Duration) {
	end := m.Now + d
	for m.r.Deadline() <= end {
		m.Now = m.r.Deadline()
		m.r.Tick(m.Step)
		m.r.Settle(m.Step)
	}
	m.Now = end
}

func TestOnlyAMoveThatWasNotChosenWakesAMember(t *testing.T) {
	for cause, wakes := range map[event.Cause]bool{event.Join: true, event.Refine: false, event.Redirect: false, event.Handover: false} {
		m := newMember(Config{}, 0)
		if m.attached(cause); m.r.pace.eager(m.Now) != wakes {
			t.Errorf("want %v to wake it: %t", cause, wakes)
		}
	}
}

func TestWhenAMemberSearches(t *testing.T) {
	for name, c := range map[string]struct {
		change func(m *member)
		probes int
	}{
		"one round at a time": {func(*member) {}, 2},
		"busy":                {func(m *member) { m.tree.busy = true }, 0},
		"a foster child":      {func(m *member) { m.tree.neighbors[0].Foster = true }, 0},
		"a stale place":       {func(m *member) { m.tree.path[0].Contact.Node = otherNode }, 0},
		"just after a move":   {func(m *member) { m.r.neighbors.parent.since += time.Minute }, 0},
		"a new parent":        {func(m *member) { m.tree.neighbors[0].Link = m.NewLink(service.Up) }, 0},
		"a lossy link":        {func(m *member) { m.r.neighbors.parent.flow.reportUntil = m.Now + time.Minute }, 0},
	} {
		m := newMember(Config{}, 0)
		m.attached(event.Join)
		c.change(m)
		m.run(7 * time.Second)
		m.r.improve(m.Step)
		if got := len(take[service.Probe](m.world)); got != c.probes || m.r.Check(m.Step) != nil {
			t.Errorf("%s: %d probes", name, got)
		}
	}
}

func TestAMemberMovesByItselfOrAsThePlannerSays(t *testing.T) {
	for _, planned := range []bool{false, true} {
		m := newMember(Config{}, 0)
		m.fromParent(&wire.Place{Path: detourPath[:2], Planned: planned})
		m.fromParent(&wire.Plan{Orders: []wire.Order{{Member: selfNode, Parent: wire.Contact{Node: rootNode}, Depth: 1}}})
		m.attached(event.Join)
		m.run(2 * eagerInterval)
		if m.answer(); did[service.Try](m.world) == planned || did[service.Move](m.world) != planned {
			t.Errorf("want it to follow the plan: %t", planned)
		}
	}
}

func TestAStalePlaceIsNotTold(t *testing.T) {
	m := newMember(Config{}, 0)
	if m.tree.path[0].Contact.Node = otherNode; m.r.Place(m.Step) != nil {
		t.Error("it describes a rootpath that it no longer has")
	}
}

func TestReportsAreRelayed(t *testing.T) {
	m := newMember(Config{}, 1)
	m.r.Frame(m.Step, m.tree.neighbors[1].Link, &wire.Report{Members: make([]wire.Reported, 1)})
	if m.run(beat); !did[*wire.Report](m.world) {
		t.Error("a child's report is not passed on")
	}
}

func TestLossWakesAMemberUnlessItsPolicyIgnoresIt(t *testing.T) {
	for policy, flees := range map[refine.Policy]bool{refine.Cost: true, refine.HMTP: false} {
		m := newMember(Config{Policy: policy}, 0)
		m.fromParent(&wire.Place{Path: detourPath[:2], Planned: true})
		m.r.pace.group = detourPath[0]
		for range fleeAfter {
			m.fromParent(&wire.Lossprint{})
			m.run(beat)
		}
		if v := m.r.view(m.Step); v.snapshot.Fleeing != flees || v.snapshot.Eager != flees || v.planned == flees {
			t.Errorf("under %v it sees %+v", policy, v)
		}
	}
}

func TestAnOverloadedMemberClaimsNoHigherClassThanItsParents(t *testing.T) {
	for _, c := range []struct {
		withheld    int
		class, want wire.Class
	}{{0, 1, 1}, {1, 1, 0}, {1, -1, -1}} {
		m := newMember(Config{Class: c.class}, 0)
		m.tree.withheld = c.withheld
		if m.run(beat); m.r.position.announcer.up.Class != c.want {
			t.Errorf("%+v: it claims class %d", c, m.r.position.announcer.up.Class)
		}
	}
}

func TestAMemberBelowALowerClassActsOnceItIsFree(t *testing.T) {
	for _, busy := range []bool{false, true} {
		m := newMember(Config{Class: 1}, 0)
		m.tree.path[2].Class, m.tree.busy = 1, busy
		m.run(beat)
		if m.answer(); did[service.Move](m.world) == busy || m.r.pace.eager(m.Now) == busy {
			t.Errorf("want it to move up and wake: %t", !busy)
		}
	}
}

func TestAThinMemberOffersNoSlot(t *testing.T) {
	for _, thin := range []bool{false, true} {
		m := newMember(Config{}, 1)
		m.tree.spare = 2
		if thin {
			m.r.neighbors.parent.flow.rateIn = 10 * anyUplink
		}
		slots := m.r.report(m.Step).Slots
		if m.r.Place(m.Step).Thin != thin || m.r.snapshot(m.Step).CanAdopt == thin || (slots == 1) != thin {
			t.Errorf("thin: %t, and it reports %d slots", thin, slots)
		}
	}
}

func TestWhatAMemberCanOfferInReturnForASlot(t *testing.T) {
	m := newMember(Config{}, 0)
	m.r.neighbors.parent.Contact.Reach = wire.Open + 1
	if snap := m.r.snapshot(m.Step); snap.CanAdopt || snap.CanSwap {
		t.Errorf("with no slot and a hidden parent, it sees %+v", snap)
	}
}

func TestASearchMakesAMemberTestItsUplinkAndHoldsBackPromotion(t *testing.T) {
	m := newMember(Config{Class: 1}, 0)
	m.run(settleTime)
	if m.r.improve(m.Step); !m.r.uplink.wanted {
		t.Error("it does not expect the child that a takeover brings")
	}
	m.Effects, m.tree.path[2].Class, m.r.search.trial = nil, 1, newTrial(m.Now)
	if m.r.rearrange(m.Step); did[service.Probe](m.world) {
		t.Error("it starts a second move during a trial")
	}
}

func TestAChangeThatWasHeldDownIsToldInTime(t *testing.T) {
	m := newMember(Config{}, 1)
	for _, members := range []uint32{10, 20} {
		m.Effects = nil
		m.r.Frame(m.Step, m.tree.neighbors[1].Link, &wire.Sums{Members: members})
	}
	m.run(holdDown)
	if up := take[*wire.Sums](m.world); len(up) != 1 || up[0].Members != 21 {
		t.Errorf("it tells %+v", up)
	}
}

func TestARootHandsOverByClassUnlessItPlans(t *testing.T) {
	for _, plan := range []bool{false, true} {
		m := newMember(Config{Plan: plan}, 0)
		m.tree.path, m.tree.neighbors[0].Parent = m.tree.path[2:], false // the link turns around
		m.r.Hear(m.Step, service.Happened{Event: event.Event{Kind: event.BecameRoot}})
		m.r.Frame(m.Step, m.tree.neighbors[0].Link, &wire.Sums{Members: 1, Class: 1})
		if m.r.pace.eager(m.Now) || m.r.rootRole.notBefore != m.Now+rootCalm || m.r.Place(m.Step).Planned != plan || !did[*wire.Place](m.world) {
			t.Errorf("a new root has %+v", m.r)
		}
		if m.run(beat); did[service.Handover](m.world) == plan {
			t.Errorf("want a hand-over: %t", !plan)
		}
	}
}

func TestSamplesNameAllBatchesUntilTheLinkHasARole(t *testing.T) {
	for _, end := range []service.Change{service.Placed, service.Lost} {
		m := newMember(Config{}, 1)
		k := m.NewLink(service.Reserve)
		m.r.Frame(m.Step, k, &wire.Trial{Every: 1})
		for range 2 {
			m.fromParent(new(wire.Batch))
			m.r.Frame(m.Step, m.tree.neighbors[1].Link, new(wire.Batch))
			m.r.Hear(m.Step, &service.Sent{Batch: 1})
			m.r.Hear(m.Step, new(service.Sent)) // a datagram
			m.r.LinkChanged(m.Step, k, end)
		}
		if samples := len(take[*wire.Sample](m.world)); samples != 3 || m.r.search.batches != 2 {
			t.Errorf("%d samples, and %d batches from the parent", samples, m.r.search.batches)
		}
	}
}

func TestSaturationIsToldAtOnce(t *testing.T) {
	m := newMember(Config{}, 0)
	m.Effects = nil
	m.r.Hear(m.Step, &service.Sent{Bytes: 1e6, Full: true})
	if up := take[*wire.Sums](m.world); len(up) != 1 || !up[0].Saturated {
		t.Errorf("it tells %+v", up)
	}
}

func TestFramesThatGoTheWrongWayAreIgnored(t *testing.T) {
	m := newMember(Config{}, 1)
	m.Effects = nil
	for _, f := range []wire.Frame{&wire.Place{Saturated: true}, &wire.Survey{}, &wire.Plan{}} {
		m.r.Frame(m.Step, m.tree.neighbors[1].Link, f)
		m.r.Frame(m.Step, m.NewLink(service.Reserve), f)
	}
	m.fromParent(&wire.Report{Members: make([]wire.Reported, wire.MaxReported)})
	if len(m.Effects) > 0 {
		t.Errorf("effects: %+v", m.Effects)
	}
}

func TestASurveyMakesAMemberMeasureOnceTheMovesAreMade(t *testing.T) {
	m := newMember(Config{}, 0)
	m.fromParent(&wire.Survey{})
	if m.run(25 * time.Second); did[service.Probe](m.world) {
		t.Error("it measures while the moves are made")
	}
	if m.run(25 * time.Second); !did[service.Probe](m.world) {
		t.Error("it does not measure")
	}
}

func TestPassingDataAllocatesNothing(t *testing.T) {
	m, batch, sent := newMember(Config{}, 1), new(wire.Batch), &service.Sent{Bytes: 100, Batch: 1}
	if n := testing.AllocsPerRun(100, func() { m.fromParent(batch); m.r.Hear(m.Step, sent); m.r.Settle(m.Step) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
