package nat_test

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine/nat"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

func at(host byte, reach wire.Reach) wire.Contact {
	addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, host}), 1)
	return wire.Contact{Node: wire.Node(host), Addrs: []netip.AddrPort{addr}, Reach: reach}
}

// calls takes a step's effects, and returns its calls of the rendezvous.
func calls(s *service.Step) (list []*wire.Register) {
	for _, e := range s.Effects {
		if r, ok := e.News.(service.Register); ok {
			list = append(list, r.Request)
		}
	}
	s.Effects = nil
	return list
}

func TestWhoReachesWhom(t *testing.T) {
	for _, c := range []struct {
		from, to wire.Contact
		want     bool
	}{
		{at(1, wire.Leaf), at(2, wire.Open), true},
		{at(1, wire.Translated), at(2, wire.Translated), true},
		{at(1, wire.Leaf), at(2, wire.Translated), false},
		{at(1, wire.Open), at(2, wire.Leaf), false},
		{at(1, wire.Leaf), at(1, wire.Leaf), true},
	} {
		if nat.Reaches(c.from, c.to) != c.want {
			t.Errorf("from %v to %v: want %t", c.from, c.to, c.want)
		}
	}
}

func TestAKnockGoesByTheBestCarrier(t *testing.T) {
	var kn nat.Knocker
	s, toward, parent, referrer := new(service.Step), new(service.Link), new(service.Link), at(9, wire.Open).Addrs[0]
	kn.Answered(&service.Answer{Addr: referrer, Info: &wire.Info{Children: []wire.Contact{{Node: 2}}}})
	kn.Listed(&wire.Roster{Members: []wire.Contact{{Node: 3}, {Node: 4}}})
	kn.Knock(s, 2, nat.Route{Toward: toward, Parent: parent}, false)
	kn.Knock(s, 2, nat.Route{Parent: parent}, false)
	kn.Knock(s, 3, nat.Route{Parent: parent}, false)
	if e := s.Effects; e[0].Link != toward || e[1].News.(service.Packet).To != referrer || e[2].Link != parent || kn.Deadline() != clock.Never {
		t.Fatalf("the knocks went by %+v", e)
	}
	for n := range wire.Node(3) {
		kn.Knock(s, 3+n, nat.Route{}, n == 0)
	}
	s.Now = kn.Deadline()
	kn.Tick(s)
	if got := calls(s); len(got) != 1 || len(got[0].Sample) != 2 || !got[0].Knock.Insist {
		t.Errorf("without a parent, the listed are not knocked at by one insistent call: %+v", got)
	}
}

func TestKnocksOfOthersCostABoundedEffort(t *testing.T) {
	var kn nat.Knocker
	s, f := new(service.Step), &wire.Knock{From: at(2, wire.Leaf), Insist: true}
	for _, c := range []struct {
		inTree bool
		want   int
	}{{false, 0}, {true, 32}, {true, 32}} {
		s.Now += time.Second
		for range 100 {
			kn.Punch(s, f, c.inTree)
		}
		if all, replies := len(s.Effects), len(calls(s)); replies != c.want || all-replies != 100 {
			t.Errorf("%d punches and %d replies, want 100 and %d", all-replies, replies, c.want)
		}
	}
	for hops := 0; ; hops++ {
		s.Effects = nil
		if nat.Pass(s, f, nat.Route{Toward: new(service.Link)}); len(s.Effects) == 0 {
			break
		}
		if f = s.Effects[0].Frame.(*wire.Knock); hops > wire.MaxRootpath {
			t.Fatal("a knock circles for ever")
		}
	}
}

type below struct {
	service.Tree
	parent wire.Contact
}

func (below) IsRoot() bool                       { return false }
func (b below) Parent() (service.Neighbor, bool) { return service.Neighbor{Contact: b.parent}, true }

func TestWhoCallsTheRendezvousAndHowOften(t *testing.T) {
	plenty := &wire.Roster{Members: make([]wire.Contact, 4)}
	for name, c := range map[string]struct {
		self, parent wire.Reach
		repaired     bool
		roster       *wire.Roster
		least, most  int
	}{
		"an ordinary member":            {wire.Open, wire.Open, true, plenty, 0, 0},
		"one behind NAT":                {wire.Leaf, wire.Open, false, plenty, 0, 0},
		"one behind NAT after a repair": {wire.Leaf, wire.Open, true, plenty, 1, 1},
		"a hidden one":                  {wire.Open, wire.Translated, false, new(wire.Roster), 40, 120},
		"a hidden one among plenty":     {wire.Open, wire.Translated, false, plenty, 4, 10},
	} {
		var a nat.Announcer
		s := &service.Step{Self: at(1, c.self), Tree: below{parent: at(2, c.parent)}, Rand: rand.New(rand.NewPCG(1, 2))}
		for a.Attached(s, c.repaired); a.Deadline() < 10*time.Minute; a.Listed(c.roster) {
			s.Now = a.Deadline()
			a.Tick(s)
		}
		if n := len(calls(s)); n < c.least || n > c.most {
			t.Errorf("%s calls %d times in ten minutes", name, n)
		}
	}
}
