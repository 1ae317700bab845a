package sim_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/ledger"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// group is a simulated group that keeps account of what everybody reads.
type group struct {
	*sim.Sim
	t          testing.TB
	sent       map[*sim.Member]uint64
	read       map[pair]*account
	unknown    map[*sim.Member]int // gaps of unknown extent
	events     map[event.Kind]int
	causes     map[event.Cause]int
	latecomers bool // begin in the middle of streams

	longestPause time.Duration // between two deliveries of one sender at one member
}

type pair struct{ reader, sender wire.Node }

type account struct {
	ledger.Account
	bytes  uint64
	lastAt time.Duration
}

func newGroup(t testing.TB, cfg sim.Config) *group {
	g := &group{t: t, sent: map[*sim.Member]uint64{}, read: map[pair]*account{}, unknown: map[*sim.Member]int{}}
	g.events, g.causes = map[event.Kind]int{}, map[event.Cause]int{}
	cfg.OnEvent = func(_ *sim.Member, e event.Event) {
		g.events[e.Kind]++
		g.causes[e.Cause]++
	}
	cfg.OnDelivery = func(m *sim.Member, d flood.Delivery) {
		if d.From.Node == 0 {
			g.unknown[m]++
			return
		}
		a := g.account(m.Node, d.From.Node)
		if a.Order(d.First, d.Last) != ledger.Next && g.unknown[m] == 0 && !g.latecomers {
			t.Fatalf("host %d read message %d after %d", m.Host, d.First, a.Last())
		}
		if a.lastAt > 0 {
			g.longestPause = max(g.longestPause, g.Now()-a.lastAt)
		}
		a.bytes += uint64(len(d.Whole))
		for message, rest, ok := wire.CutMessage(d.Batch); ok; message, rest, ok = wire.CutMessage(rest) {
			a.bytes += uint64(len(message))
		}
		a.lastAt = g.Now()
		if d.Lost {
			a.Gap(d.First, d.Last)
		} else {
			a.Deliver(d.First, d.Last)
		}
	}
	g.Sim = sim.New(cfg)
	return g
}

// settledGroup fills a map about 40 ms wide with members.
func settledGroup(t testing.TB, members int, seed uint64) *group {
	g := newGroup(t, sim.Config{Network: sim.NewPlane(members+1, 30*time.Millisecond, seed), Seed: seed, Jitter: 0.1})
	g.fill(members)
	return g
}

// fill starts members and lets their tree settle.
func (g *group) fill(members int) {
	for host := range members {
		g.Start(host)
		g.Run(10 * time.Millisecond)
	}
	g.Run(15 * time.Second)
	g.wantTree(5 * time.Second)
	clear(g.events)
	clear(g.causes)
}

func (g *group) account(reader, sender wire.Node) *account {
	if g.read[pair{reader, sender}] == nil {
		g.read[pair{reader, sender}] = new(account)
	}
	return g.read[pair{reader, sender}]
}

// stream makes a member publish at a steady rate for a while.
func (g *group) stream(m *sim.Member, interval, length time.Duration) {
	for at := time.Duration(0); at < length; at += interval {
		g.After(at, func() { g.publish(m, []byte("tick")) })
	}
}

func (g *group) publish(m *sim.Member, message []byte) bool {
	if !m.CanPublish() {
		return false
	}
	g.sent[m]++
	return m.Publish(message)
}

// bulk is the size of a saturating sender's messages.
const bulk = 32 << 10

// saturate makes a member publish a volume as fast as it may.
func (g *group) saturate(m *sim.Member, volume int) {
	for ; volume > 0; volume -= bulk {
		if !g.publish(m, make([]byte, bulk)) {
			m.WhenReady(func() { g.saturate(m, volume) })
			return
		}
	}
}

func (g *group) wantSent(m *sim.Member, volume uint64) {
	g.t.Helper()
	if sent := g.sent[m] * bulk; sent < volume {
		g.t.Fatalf("host %d is stuck after %d of %d bytes", m.Host, sent, volume)
	}
}

func (g *group) wantTree(within time.Duration) {
	g.t.Helper()
	start := g.Now()
	var err error
	if !g.RunUntil(within, 20*time.Millisecond, func() bool { _, err = g.Tree(); return err == nil }) {
		g.t.Fatalf("no single tree within %v: %v", within, err)
	}
	if _, benchmark := g.t.(*testing.B); !benchmark && g.Now() > start {
		g.t.Logf("one tree after %v", g.Now()-start)
	}
}

// wantEverything checks that each member has every message of each living sender.
func (g *group) wantEverything() {
	g.t.Helper()
	for sender, sent := range g.sent {
		for _, m := range g.Members() {
			if a := g.account(m.Node, sender.Node); sender.Alive() && m != sender && (a.Last() != sent || a.Reported() > 0) {
				g.t.Fatalf("host %d has %d of the %d messages of host %d, %d of them as gaps", m.Host, a.Last(), sent, sender.Host, a.Reported())
			}
		}
	}
}

func hostRange(from, to int) (hosts []int) {
	for h := from; h < to; h++ {
		hosts = append(hosts, h)
	}
	return hosts
}
