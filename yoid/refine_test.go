package yoid_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/lab/sim"
	"github.com/yoidnet/overlay/internal/lab/topology"
	"github.com/yoidnet/overlay/yoid"
)

// stretch is the mean delay along a tree over the mean direct delay.
func stretch(network *topology.Network, parents map[int]int) float64 {
	var along, direct time.Duration
	size := map[int]int{}
	for host := range parents {
		for at := host; at >= 0; at = parents[at] {
			size[at]++
		}
	}
	for host, parent := range parents {
		for other := range parents {
			direct += network.Delay(host, other)
		}
		if parent >= 0 {
			along += (network.Delay(host, parent) + network.Delay(parent, host)) * time.Duration(size[host]*(len(parents)-size[host]))
		}
	}
	return float64(along) / float64(direct)
}

func TestTreeOnQUICIsAsGoodAsInTheSimulator(t *testing.T) {
	const hosts, seeds, between, settling = 32, 4, 500 * time.Millisecond, 90 * time.Second
	network, simulated := topology.Internet(hosts, 1), 0.0
	for seed := range uint64(seeds) {
		s := sim.New(sim.Config{Network: network, Seed: seed})
		for host := range hosts {
			s.Start(host)
			s.Run(between)
		}
		s.Run(settling)
		parents, err := s.Tree()
		if err != nil {
			t.Fatal(err)
		}
		simulated += stretch(network, parents) / seeds
	}
	run(t, 0, func(w *world) {
		w.wires.SetPath(func(from, to netip.AddrPort) memnet.Path {
			if from == serverAddr || to == serverAddr {
				return memnet.Path{Delay: 10 * time.Millisecond}
			}
			return memnet.Path{Delay: network.Delay(int(from.Addr().As4()[3])-2, int(to.Addr().As4()[3])-2)}
		})
		hostOf := map[yoid.ID]int{{}: -1}
		for host := range hosts {
			hostOf[w.join(yoid.GroupConfig{}).id] = host
			time.Sleep(between)
		}
		w.listen(w.members...)
		var stops []func()
		for _, m := range w.members {
			stops = append(stops, w.stream(m, 10*time.Second, 32))
		}
		time.Sleep(settling)
		for _, stop := range stops {
			stop()
		}
		w.wantAll(10*time.Second, w.members)
		w.within(10*time.Second, func() error { return oneTree(w.members) })
		parents := map[int]int{}
		for host, m := range w.members {
			if parents[host] = -1; m.Stats().Neighbors[0].Parent {
				parents[host] = hostOf[m.Stats().Neighbors[0].ID]
			}
		}
		got := stretch(network, parents)
		w.Logf("stretch %.3f on QUIC, %.3f in the simulator", got, simulated)
		if got > 1.1*simulated {
			w.Fail()
		}
	})
}
