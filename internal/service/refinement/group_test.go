package refinement_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// group is a simulated group in which one member sends.
type group struct {
	*sim.Sim
	t        *testing.T
	sender   int
	sentAt   []time.Duration
	offered  map[int]bool    // a slot, by host
	probed   map[[2]int]bool // by asker and asked
	probes   int
	attached map[event.Cause]int
	// Since the last call of during:
	moves, sheddings int
	slowest          map[int]time.Duration // delivery, by host
}

func newGroup(t *testing.T, cfg sim.Config) *group {
	t.Parallel()
	g := &group{t: t, offered: map[int]bool{}, probed: map[[2]int]bool{}, attached: map[event.Cause]int{}}
	cfg.Seed, cfg.Jitter = max(cfg.Seed, 1), 0.1
	cfg.OnEvent = func(_ *sim.Member, e event.Event) {
		switch e.Kind {
		case event.Attached:
			g.moves++
			g.attached[e.Cause]++
		case event.Shed:
			g.sheddings++
		case event.GapRecorded:
			t.Errorf("a gap at %v", g.Now())
		}
	}
	cfg.OnDelivery = func(m *sim.Member, d flood.Delivery) {
		if int(d.First) <= len(g.sentAt) {
			g.slowest[m.Host] = max(g.slowest[m.Host], g.Now()-g.sentAt[d.First-1])
		}
	}
	cfg.OnFrame = func(from int, to *sim.Member, f wire.Frame) {
		switch f := f.(type) {
		case *wire.Info:
			g.offered[from] = g.offered[from] || f.Room
		case *wire.Probe:
			g.probed[[2]int{from, to.Host}] = true
			g.probes++
		}
	}
	g.Sim = sim.New(cfg)
	for host := range cfg.Network.Hosts() {
		g.Start(host)
		g.Run(300 * time.Millisecond)
	}
	return g
}

func eachSeed(t *testing.T, test func(t *testing.T, seed uint64)) {
	seeds := uint64(16)
	if testing.Short() {
		seeds = 2
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", 1+seed), func(t *testing.T) { test(t, 1+seed) })
	}
}

// during runs the group for a time, while send is called at every interval.
func (g *group) during(d, interval time.Duration, send func(*sim.Member)) {
	g.moves, g.sheddings, g.slowest = 0, 0, map[int]time.Duration{}
	for end := g.Now() + d; g.Now() < end; g.Run(interval) {
		send(g.Member(g.sender))
	}
}

func (g *group) rest(d time.Duration) { g.during(d, d, func(*sim.Member) {}) }

// stream sends 160 kbit/s.
func (g *group) stream(d time.Duration) {
	g.during(d, 50*time.Millisecond, func(m *sim.Member) {
		if m.Publish(make([]byte, 1000)) {
			g.sentAt = append(g.sentAt, g.Now())
		}
	})
}

func (g *group) saturate(d time.Duration) {
	message := make([]byte, 16<<10)
	g.during(d, 20*time.Millisecond, func(m *sim.Member) {
		for m.Publish(message) {
		}
	})
}

func (g *group) tree() map[int]int {
	g.t.Helper()
	var parents map[int]int
	var err error
	if !g.RunUntil(10*time.Second, 100*time.Millisecond, func() bool { parents, err = g.Tree(); return err == nil }) {
		g.t.Fatal(err)
	}
	return parents
}

func (g *group) neighbors(host int) int {
	status := g.Member(host).Status()
	return len(status.Children) + len(status.Fosters) + min(len(status.Rootpath)-1, 1)
}

// busiest is the member with the most neighbours, other than the sender.
func (g *group) busiest() (host int) {
	g.t.Helper()
	most := 0
	for _, m := range g.Members() {
		if n := g.neighbors(m.Host); n > most && m.Host != g.sender {
			host, most = m.Host, n
		}
	}
	if most < 4 {
		g.t.Fatalf("nobody has more than %d neighbours", most)
	}
	return host
}

func (g *group) wantPrompt(except int) {
	g.t.Helper()
	for _, m := range g.Members() {
		if d, read := g.slowest[m.Host]; m.Host != except && m.Host != g.sender && (!read || d > 500*time.Millisecond) {
			g.t.Errorf("at %v, host %d waited %v for a message", g.Now(), m.Host, d)
		}
	}
}

func (g *group) wantStill() {
	g.t.Helper()
	if g.moves+g.sheddings > 0 {
		g.t.Errorf("%d moves and %d sheddings before %v", g.moves, g.sheddings, g.Now())
	}
}

// stretch compares the tree's delays from the sender with the direct ones.
func (g *group) stretch(network sim.Network) float64 {
	parents := g.tree()
	delays := map[int]time.Duration{g.sender: 0}
	for at := g.sender; parents[at] >= 0; at = parents[at] {
		delays[parents[at]] = delays[at] + network.Delay(at, parents[at])
	}
	var along, direct time.Duration
	for host := range parents {
		direct += network.Delay(g.sender, host)
		at := host
		for _, known := delays[at]; !known; _, known = delays[at] {
			along, at = along+network.Delay(parents[at], at), parents[at]
		}
		along += delays[at]
	}
	return float64(along) / float64(direct)
}

func TestTreeFollowsTheSenderAndComesToRest(t *testing.T) {
	network := topology.Internet(48, 2)
	g := newGroup(t, sim.Config{Network: network, Encode: true})
	g.sender = 47
	talk := func(m *sim.Member) { m.Publish(make([]byte, 100)) }
	g.rest(3 * time.Minute)
	before := g.stretch(network)
	g.during(2*time.Minute, time.Second, talk)
	if after := g.stretch(network); after > 1.1 || after >= before {
		t.Errorf("the sender's stretch went from %.2f to %.2f", before, after)
	}
	g.during(5*time.Minute, time.Second, talk)
	if g.wantStill(); g.Err() != nil {
		t.Error(g.Err())
	}
}

func TestNobodyMovesOnALAN(t *testing.T) {
	g := newGroup(t, sim.Config{Network: sim.NewPlane(30, 400*time.Microsecond, 1)})
	g.sender = 29
	g.rest(5 * time.Second)
	g.stream(time.Minute)
	g.wantStill()
}

func TestSaturatingSenderMovesNobody(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGroup(t, sim.Config{Network: topology.Internet(16, 3), Seed: seed})
		for _, m := range g.Members() {
			g.SetAccess(m.Host, sim.Access{Up: 4e6, Down: 4e6, Queue: time.Second})
		}
		g.rest(3 * time.Minute)
		g.saturate(time.Minute)
		g.wantStill()
		g.rest(3 * time.Minute)
		g.wantStill()
	})
}

func TestBadMemberEndsAsALeafAndRecovers(t *testing.T) {
	for name, access := range map[string]sim.Access{
		"thin uplink, long queue":  {Up: 100e3, Queue: 10 * time.Second},
		"thin uplink, short queue": {Up: 100e3, Queue: 100 * time.Millisecond},
		"thin downlink":            {Down: 120e3},
		"lossy":                    {Loss: 0.15},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGroup(t, sim.Config{Network: topology.Internet(20, 4)})
			g.stream(100 * time.Second)
			bad := g.busiest()
			g.SetAccess(bad, access)
			g.stream(90 * time.Second)
			if n := g.neighbors(bad); n > 1 {
				t.Errorf("the bad member still has %d neighbours", n)
			}
			g.stream(30 * time.Second)
			g.wantPrompt(bad)

			g.SetAccess(bad, sim.Access{})
			g.stream(3 * time.Minute)
			g.stream(10 * time.Second)
			g.wantPrompt(-1)
			g.offered[bad] = false
			for host := 1; host < 20 && !g.offered[bad]; host++ {
				if host != bad {
					g.Start(host) // a newcomer asks around
					g.rest(10 * time.Second)
				}
			}
			if !g.offered[bad] {
				t.Error("the member has regained no slot")
			}
		})
	}
}

// In a small group, a member has lately found all others wanting, and would not ask them again.
func TestFleeingMemberAsksThoseThatItHadTurnedDown(t *testing.T) {
	for i := range 20 {
		host, network := 1+i%5, uint64(4+i/5)
		t.Run(fmt.Sprint("host ", host, " of network ", network), func(t *testing.T) {
			g := newGroup(t, sim.Config{Network: topology.Internet(6, network)})
			if g.stream(time.Minute); g.tree()[host] == g.sender && g.neighbors(g.sender) == 1 {
				t.Skip("the root's only child is given the role, and has no parent to flee")
			}
			g.SetAccess(host, sim.Access{Down: 140e3})
			clear(g.probed)
			g.stream(25 * time.Second)
			for other := range 6 {
				if other != host && !g.probed[[2]int{host, other}] {
					t.Errorf("its link has suffered for 25 s, and it has not asked host %d", other)
				}
			}
		})
	}
}

func TestThinMemberShedsUnderASaturatingSender(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		g := newGroup(t, sim.Config{Network: sim.NewPlane(12, 400*time.Microsecond, 1), Seed: seed})
		g.sender = 11
		g.rest(5 * time.Second)
		thin := g.busiest()
		g.SetAccess(thin, sim.Access{Up: 2e6})
		g.saturate(time.Minute)
		if n := g.neighbors(thin); n > 2 {
			t.Errorf("the thin member still has %d neighbours", n)
		}
	})
}

// A takeover puts an ancestor below the mover, whose old link is still open: a cycle.
func TestTakeoversHoldUpNoFlush(t *testing.T) {
	for members := 8; members < 28; members++ {
		t.Run(fmt.Sprint(members, " members"), func(t *testing.T) {
			g := newGroup(t, sim.Config{
				Network:   topology.Internet(members, uint64(members)),
				Configure: func(_ int, cfg *engine.Config) { cfg.MaxNeighbors = 3 },
			})
			for sender := g.Member(members - 1); g.Now() < time.Minute; g.Run(50 * time.Millisecond) {
				sender.Publish(make([]byte, 1000))
				flushed := false
				sender.Flush(func(lost bool) { flushed = !lost })
				g.After(3*time.Second, func() {
					if !flushed {
						t.Fatalf("at %v, a Flush has waited for 3 s", g.Now())
					}
				})
			}
		})
	}
}

func TestCensusFindsMembersThatMove(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		members := 8 + int(seed%8)
		g := newGroup(t, sim.Config{Network: topology.Internet(members, uint64(members)), Encode: true, Seed: seed})
		g.rest(2 * time.Second)
		g.sender = members - 1
		g.during(30*time.Second, 50*time.Millisecond, func(m *sim.Member) {
			m.Publish(make([]byte, 1000))
			g.Member(0).Census(func(found []wire.Member) {
				if len(found) != members {
					t.Errorf("at %v, the census found %d members", g.Now(), len(found))
				}
			})
		})
	})
}
