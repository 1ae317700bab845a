package sim_test

import (
	"math"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
)

const oneWay = 50 * time.Millisecond

// twoMembers are oneWay apart, and host 1 has the given access link.
func twoMembers(t *testing.T, access sim.Access) (g *group, sender, reader *sim.Member) {
	g = newGroup(t, sim.Config{Network: sim.Plane{{0, 0}, {0, float64(oneWay - 50*time.Microsecond)}}})
	reader, sender = g.Start(0), g.Start(1)
	g.Run(5 * time.Second)
	g.wantTree(0)
	g.SetAccess(1, access)
	return g, sender, reader
}

func TestMessageTakesThePathDelay(t *testing.T) {
	g, sender, reader := twoMembers(t, sim.Access{})
	sent := g.Now()
	sender.Publish([]byte("x"))
	g.Run(time.Second)
	if took := g.account(reader.Node, sender.Node).lastAt - sent; took != oneWay {
		t.Errorf("took %v, want %v", took, oneWay)
	}
}

func TestThroughput(t *testing.T) {
	// Mathis's formula for a window that falls to 0.7, with loss on the way out.
	reno := func(loss float64) float64 { return 1222 * 8 / (2 * oneWay).Seconds() * math.Sqrt(1.7/0.6/loss) }
	for _, c := range []struct {
		name        string
		access      sim.Access
		least, most float64 // bit/s
	}{
		{"modem", sim.Access{Up: 56e3}, 0.75 * 56e3, 56e3},
		{"uplink", sim.Access{Up: 2e6}, 0.85 * 2e6, 2e6},
		{"lossy", sim.Access{Loss: 0.01}, 0.6 * reno(0.01), 1.4 * reno(0.01)},
	} {
		t.Run(c.name, func(t *testing.T) {
			const size, length = 1000, time.Minute
			g, sender, reader := twoMembers(t, c.access)
			var saturate func()
			saturate = func() {
				for sender.Publish(make([]byte, size)) {
				}
				sender.WhenReady(saturate)
			}
			saturate()
			g.Run(length)
			a := g.account(reader.Node, sender.Node)
			rate := float64(a.Last()*size*8) / length.Seconds()
			if t.Logf("%.0f bit/s", rate); rate < c.least || rate > c.most || a.Reported() > 0 {
				t.Errorf("%.0f bit/s and %d lost, want %.0f to %.0f and none", rate, a.Reported(), c.least, c.most)
			}
			if sender.Traffic.Data < a.Last()*size {
				t.Errorf("counted %d bytes of data for %d delivered", sender.Traffic.Data, a.Last()*size)
			}
		})
	}
}

func TestIdleLinkCostsAtMostTwoPacketsASecond(t *testing.T) {
	g, a, b := twoMembers(t, sim.Access{})
	before := [2]uint64{a.Traffic.Packets, b.Traffic.Packets}
	g.Run(time.Minute)
	for i, m := range []*sim.Member{a, b} {
		if sent := m.Traffic.Packets - before[i]; sent == 0 || sent > 2*60 {
			t.Errorf("host %d sent %d packets in a minute", m.Host, sent)
		}
	}
}

// Standby links and the search for better parents are counted in too.
func TestIdleGroupCostsAtMostTwoPacketsASecondOnEachLink(t *testing.T) {
	const members = 30
	g := settledGroup(t, members, 1)
	g.Run(3 * time.Minute)
	packets := func(m *sim.Member) int { return int(m.Traffic.Packets) }
	before := g.mean(packets)
	g.Run(2 * time.Minute)
	rate := (g.mean(packets) - before) / 120 * members / (2 * (members - 1))
	if t.Logf("%.2f packets a second each way", rate); rate > 2 {
		t.Fail()
	}
}
