package tree

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/yoidnet/overlay/hmtp"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

func at(host byte, reach wire.Reach) wire.Contact {
	addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 1)
	return wire.Contact{Node: wire.Node(host), Addrs: []netip.AddrPort{addr}, Reach: reach}
}

func TestFramesSurviveTranslation(t *testing.T) {
	a, b := at(1, wire.Leaf), at(2, wire.Open)
	path := &wire.Rootpath{Hops: []wire.Hop{{Contact: a, Stamp: 3, Delay: 4, Class: -1}}, Heirs: []wire.Contact{b}}
	for _, f := range []wire.Frame{
		&wire.Attach{From: a, To: 2, Want: wire.Tentative, Displace: 3, Instead: &b, Needy: true},
		&wire.Accept{Role: wire.Foster, Path: path}, &wire.Accept{Role: wire.Child}, path,
		&wire.Refuse{Try: []wire.Contact{a}}, &wire.Detach{AsRoot: true, Root: &a}, &wire.Leaving{Heir: &a},
		&wire.Redirect{To: &a}, &wire.Redirect{}, &wire.Handover{}, &wire.Moved{Self: a}, &wire.Hint{Member: a},
	} {
		if got := frame(message(f)); !reflect.DeepEqual(got, f) {
			t.Errorf("%+v became %+v", f, got)
		}
	}
	if message(&wire.Attach{Want: wire.Fetch}) != nil || message(&wire.Attach{Want: wire.Inject}) != nil {
		t.Error("the tree takes a service's Attach")
	}
}

func TestCausesAreSpeltAsEvents(t *testing.T) {
	for ours, theirs := range map[hmtp.Cause]event.Cause{
		hmtp.ByJoin: event.Join, hmtp.ByWalk: event.Walk, hmtp.ByRepair: event.Repair, hmtp.ByDeparture: event.Departure,
		hmtp.BySuccession: event.Succession, hmtp.ByMerge: event.Merge, hmtp.ByRedirect: event.Redirect,
		hmtp.ByShedding: event.Shedding, hmtp.ByHandover: event.Handover,
	} {
		if string(ours) != string(theirs) {
			t.Errorf("%q is not %q", ours, theirs)
		}
	}
}

// surroundings are quick links, and services that have nothing to wait for.
type surroundings struct{ service.Links }

func (surroundings) Delay(*service.Link) time.Duration          { return time.Millisecond }
func (surroundings) Timeout(*service.Link) time.Duration        { return 100 * time.Millisecond }
func (surroundings) Begun() bool                                { return true }
func (surroundings) CaughtUp(*service.Step, *service.Link) bool { return true }
func (surroundings) Place(*service.Step) *wire.Place            { return &wire.Place{Path: make([]wire.Step, 3)} }

// newcomer has just had a roster.
func newcomer(r *wire.Roster) (*Tree, *service.Step) {
	s := &service.Step{Now: time.Hour, Self: at(50, wire.Open), Rand: rand.New(rand.NewPCG(1, 2)), Links: surroundings{}}
	t := New(s, Config{MaxNeighbors: 3, KeepFirstParent: true}, surroundings{})
	s.Tree = t.View()
	t.Join(s)
	t.Hear(s, service.Registered{Request: &wire.Register{Op: wire.Join}, Roster: r})
	return t, s
}

// told lists the news and frames of one type among the step's effects.
func told[T any](s *service.Step) (list []T) {
	for _, e := range s.Effects {
		var inPacket wire.Frame
		if p, ok := e.News.(service.Packet); ok {
			inPacket = p.Frame
		}
		for _, thing := range []any{e.News, e.Frame, inPacket} {
			if found, ok := thing.(T); ok {
				list = append(list, found)
			}
		}
	}
	return list
}

func run(t *Tree, s *service.Step, d time.Duration) {
	for stop := s.Now + d; t.Deadline() <= stop; t.Tick(s) {
		s.Now = t.Deadline()
	}
}

// child has joined below member 2, which is below 1.
func child() (*Tree, *service.Step, *service.Link) { return childOf(at(2, wire.Open)) }

func childOf(c wire.Contact) (t *Tree, s *service.Step, parent *service.Link) {
	t, s = newcomer(&wire.Roster{Members: []wire.Contact{c}})
	t.Packet(s, netip.AddrPort{}, &wire.Info{Nonce: told[*wire.Probe](s)[0].Nonce, Root: new(at(1, wire.Open)), Place: &wire.Place{Planned: true}})
	parent = told[service.Dial](s)[0].Link
	t.LinkChanged(s, parent, service.Connected)
	t.Frame(s, parent, &wire.Accept{Role: wire.Child, Path: &wire.Rootpath{Hops: []wire.Hop{{Contact: at(1, wire.Open)}, {Contact: c}}}})
	run(t, s, time.Millisecond)
	s.Effects = nil
	return t, s, parent
}

func TestANewcomerInsistsOnWordOfASilentMember(t *testing.T) {
	tree, s := newcomer(&wire.Roster{Roots: []wire.Contact{at(1, wire.Open)}})
	run(tree, s, 400*time.Millisecond)
	if calls := told[service.Register](s); len(calls) != 2 || !calls[1].Request.Knock.Insist {
		t.Fatalf("no insistent knock: %+v", calls)
	}
	tree.Packet(s, netip.AddrPort{}, &wire.Knock{From: at(1, wire.Open), Reply: true})
	if run(tree, s, time.Second); tree.View().IsRoot() {
		t.Error("it has founded a second tree")
	}
}

func TestARootHearsOfARivalThatItCannotReach(t *testing.T) {
	tree, s := newcomer(&wire.Roster{Found: true})
	tree.Hear(s, service.Registered{Request: &wire.Register{Op: wire.Refresh}, Roster: &wire.Roster{Roots: []wire.Contact{at(1, wire.Leaf)}}})
	for _, from := range []byte{2, 1} {
		tree.Packet(s, netip.AddrPort{}, &wire.Knock{From: at(from, wire.Leaf), Reply: true})
		if heard := tree.View().StrangerAt() != 0; heard != (from == 1) {
			t.Errorf("after word of %d, a stranger is known: %t", from, heard)
		}
	}
}

func TestAServiceWaitsForNobodyOutOfReachAndKnocksAtTheRest(t *testing.T) {
	tree, s, _ := child()
	tree.Hear(s, service.Probe{Token: 1, To: at(3, wire.Leaf)})
	tree.Hear(s, service.Probe{Token: 2, To: at(3, wire.Leaf), Optional: true})
	tree.Hear(s, service.Probe{Token: 3, To: at(4, wire.Translated)})
	run(tree, s, time.Millisecond)
	if probed, knocks := told[service.Probed](s), told[*wire.Knock](s); len(probed) != 2 || len(knocks) != 1 || knocks[0].To != 4 {
		t.Errorf("answers %+v, knocks %+v", probed, knocks)
	}
}

func TestAMemberWithNoGoodPlaceProbesEvenThoseOutOfReach(t *testing.T) {
	placeless, first := newcomer(nil)
	foster, second, parent := child()
	foster.Frame(second, parent, &wire.Accept{Role: wire.Foster})
	run(foster, second, 2*time.Second) // its walk meets silence
	for tree, s := range map[*Tree]*service.Step{placeless: first, foster: second} {
		s.Effects = nil
		tree.Hear(s, service.Probe{Token: 1, To: at(3, wire.Leaf)})
		tree.Packet(s, at(4, wire.Leaf).Addrs[0], &wire.Punch{From: 3})
		if probes := told[*wire.Probe](s); len(probes) != 2 {
			t.Errorf("%d probes, want one and another after the punch", len(probes))
		}
	}
}

func TestAKnockGoesByTheMemberThatNamedItsReceiver(t *testing.T) {
	tree, s, _ := child()
	tree.Hear(s, service.Probe{Token: 1, To: at(3, wire.Open)})
	tree.Packet(s, netip.AddrPort{}, &wire.Info{Nonce: told[*wire.Probe](s)[0].Nonce, Children: []wire.Contact{{Node: 4}}})
	s.Effects = nil
	tree.Hear(s, service.Probe{Token: 2, To: at(4, wire.Translated)})
	if packets := told[service.Packet](s); len(packets) != 2 || packets[1].To != at(3, wire.Open).Addrs[0] {
		t.Errorf("the packets are %+v", packets)
	}
}

func TestAChildReachesItsParentBehindNATAndSaysThatItIsHidden(t *testing.T) {
	tree, s, _ := childOf(at(2, wire.Leaf))
	if run(tree, s, time.Second); !tree.View().Reaches(at(2, wire.Leaf)) || len(told[service.Register](s)) != 1 {
		t.Errorf("the effects are %+v", s.Effects)
	}
}

func TestKnocksGoUpToAncestors(t *testing.T) {
	tree, s, parent := child()
	if run(tree, s, time.Second); len(told[*wire.Knock](s)) != 1 || !tree.net.Planned() {
		t.Fatal("no knock at the standby, or the plan is forgotten")
	}
	for _, c := range []struct {
		to              wire.Node
		suspect, passes bool
	}{{2, false, true}, {1, false, true}, {9, false, false}, {2, true, false}} {
		s.Effects, parent.Suspect = nil, c.suspect
		if tree.Packet(s, netip.AddrPort{}, &wire.Knock{To: c.to}); (len(s.Effects) > 0) != c.passes {
			t.Errorf("%+v: %+v", c, s.Effects)
		}
	}
}

func TestOnlyNewAddressesAreAnnounced(t *testing.T) {
	tree, s, _ := child()
	for want := range 2 {
		tree.SetSelf(s)
		if run(tree, s, time.Millisecond); len(told[service.Register](s)) != want {
			t.Errorf("want %d calls: %+v", want, s.Effects)
		}
		s.Self.Addrs = at(51, wire.Open).Addrs
	}
}

func TestOnlyAGlanceGetsTheWholePlace(t *testing.T) {
	tree, s, _ := child()
	tree.Packet(s, netip.AddrPort{}, &wire.Probe{To: 50})
	tree.Packet(s, netip.AddrPort{}, &wire.Probe{To: 50, Optional: true})
	tree.Packet(s, netip.AddrPort{}, &wire.Probe{To: 51})
	if infos := told[*wire.Info](s); len(infos) != 2 || len(infos[0].Place.Path) != 1 || len(infos[1].Place.Path) != 3 {
		t.Errorf("the answers are %+v", infos)
	}
}

func TestAFrameOnALinkThatTheTreeHasClosedIsIgnored(t *testing.T) {
	tree, s, _ := child()
	k, attach := s.NewLink(service.Unclaimed), &wire.Attach{From: at(3, wire.Open), To: 50, Want: wire.Standby}
	tree.Frame(s, k, attach)
	k.Role = told[service.Assign](s)[0].Role
	tree.Leave(s)
	s.Effects = nil
	if tree.Frame(s, k, attach); k.Role != service.Reserve || len(s.Effects) > 0 {
		t.Errorf("role %d, and then %+v", k.Role, s.Effects)
	}
}

func TestDataCostsTheTreeNoAllocation(t *testing.T) {
	tree, s, parent := child()
	ack := &wire.Ack{}
	if n := testing.AllocsPerRun(10, func() {
		tree.Frame(s, parent, ack)
		tree.Settle(s)
		tree.Deadline()
		s.Connected()
	}); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
