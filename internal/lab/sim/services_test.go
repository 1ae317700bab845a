package sim_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

func (g *group) census() (census []wire.Member) {
	for _, m := range g.Members() {
		census = append(census, wire.Member{Origin: wire.Origin{ID: m.Config.ID, Node: m.Node}, Parent: m.Status().Parent})
	}
	return census
}

func TestSubsetSendCrossesFewLinks(t *testing.T) {
	const members, targets, rounds = 200, 10, 50
	var got []int
	g := newGroup(t, sim.Config{
		Network: sim.NewPlane(members, 60*time.Millisecond, 1), Seed: 1,
		OnDatagram: func(m *sim.Member, _ *wire.Datagram) { got = append(got, m.Host) },
	})
	g.fill(members)
	g.Run(2 * time.Minute) // until refinement is done
	for _, m := range g.Members() {
		m.Subscribe("c", true)
	}
	random := rand.New(rand.NewPCG(1, 1))
	total := func() (crossings, copies uint64) {
		for _, m := range g.Members() {
			crossings, copies = crossings+m.Datagrams().Forwarded, copies+m.Datagrams().Duplicate
		}
		return crossings, copies
	}
	for range rounds {
		_, before := total()
		moves := g.events[event.Attached]
		hosts := random.Perm(members)[:targets+1]
		sender := g.Member(hosts[0])
		var ids []wire.ID
		for _, host := range hosts[1:] {
			ids = append(ids, g.Member(host).Config.ID)
		}
		route, _ := datagram.NewMap(sender.Node, g.census()).Route(ids)
		got = nil
		sender.SendDatagram(wire.Datagram{Channel: "c", Route: route})
		g.Run(500 * time.Millisecond)
		if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(hosts[1:]))) {
			t.Fatalf("sent to %v, delivered to %v", hosts[1:], got)
		}
		// The senders' traffic can move a member, and a stale route is flooded.
		if _, copies := total(); copies > before && g.events[event.Attached] == moves {
			t.Errorf("%d copies, though nobody moved", copies-before)
		}
	}
	crossings, _ := total()
	share := float64(crossings) / rounds / (members - 1)
	if t.Logf("%.3f of a flood's link transmissions", share); share >= 0.25 {
		t.Error("want under a quarter")
	}
}

// enter runs a group whose first hosts are members and whose others each send one
// message from outside. It returns the member by which each of those came in.
func enter(t *testing.T, network sim.Network, members int) (g *group, entries map[int]int) {
	entries = map[int]int{}
	g = newGroup(t, sim.Config{
		Network: network, Seed: 2,
		Configure: func(host int, cfg *engine.Config) { cfg.Outside = host >= members },
		OnFrame: func(from int, to *sim.Member, f wire.Frame) {
			if attach, ok := f.(*wire.Attach); ok && attach.Want == wire.Inject {
				entries[from] = to.Host
			}
		},
	})
	g.fill(members)
	for host := members; host < network.Hosts(); host++ {
		sender, flushed := g.Start(host), false
		sender.WhenReady(func() {
			sender.Publish([]byte("news"))
			sender.Flush(func(lost bool) { flushed = !lost })
		})
		g.RunUntil(5*time.Second, time.Millisecond, func() bool { return flushed })
		for _, m := range g.Members() {
			if !flushed || m != sender && g.account(m.Node, sender.Node).Last() != 1 {
				t.Fatalf("host %d lacks the message of host %d; flushed: %v", m.Host, host, flushed)
			}
		}
		sender.Crash()
	}
	return g, entries
}

// flows counts, for each link between routers, the senders whose messages cross it.
type flows map[int]int

// add counts a group's senders, which enter as entries says or else at host 0.
func (f flows) add(network *topology.Network, g *group, entries map[int]int, atFirst bool) {
	hosts := map[wire.Node]int{}
	for _, m := range g.Members() {
		hosts[m.Node] = m.Host
	}
	for sender, entry := range entries {
		if atFirst {
			entry = 0
		}
		links := network.Route(sender, entry)
		for _, m := range g.Members() {
			if parent := m.Status().Parent; parent != 0 {
				links = append(links, network.Route(hosts[parent], m.Host)...)
			}
		}
		for _, link := range links {
			f[link]++
		}
	}
}

func (f flows) busiest() float64 { return float64(slices.Max(slices.Collect(maps.Values(f)))) }

// The set-up is that of Katabi's paper: 76 groups of 7 members and 7 senders,
// against the same groups with one core, at the router that has the most links.
func TestOutsideSendersSpreadTheLoad(t *testing.T) {
	const groups, size = 76, 7
	all, random := topology.Waxman(100, 1), rand.New(rand.NewPCG(2, 2))
	core := slices.MaxFunc(hostRange(0, all.Hosts()), func(a, b int) int { return all.Fanout(a) - all.Fanout(b) })
	nearest, ownRoot, sharedCore := flows{}, flows{}, flows{}
	for range groups {
		hosts := slices.DeleteFunc(random.Perm(all.Hosts()), func(h int) bool { return h == core })[:2*size]
		network := all.Subset(hosts)
		g, entries := enter(t, network, size)
		nearest.add(network, g, entries, false)
		ownRoot.add(network, g, entries, true)

		network = all.Subset(append([]int{core}, hosts...))
		g, entries = enter(t, network, size+1)
		sharedCore.add(network, g, entries, true)
	}
	a, b := nearest.busiest()/sharedCore.busiest(), nearest.busiest()/ownRoot.busiest()
	if t.Logf("load of the busiest link: %.2f of that with a shared core, %.2f of that through each group's founder", a, b); a > 0.45 {
		t.Error("the paper reaches 0.35 to 0.45 of the load with a shared core")
	}
}
