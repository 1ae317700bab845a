//go:build linux

// Package shed_test checks on real sockets and a real shaper that a member
// gives up the children that its link cannot carry.
package shed_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

type member struct {
	*yoid.Group
	port *netlab.Port
	read atomic.Uint64
}

func (m *member) children() (n int) {
	for _, neighbor := range m.Stats().Neighbors {
		if !neighbor.Parent {
			n++
		}
	}
	return n
}

func TestRateLimitedMemberSheds(t *testing.T) {
	const size, interval, limitKbit = 1000, 20 * time.Millisecond, 700 // one copy fits, two do not
	lab := netlab.New(t)
	wan, hosts := lab.WAN(), 0
	plug := func() (*netlab.Host, *netlab.Port) {
		hosts++
		host := lab.Host(fmt.Sprint("h", hosts))
		return host, wan.Plug(host, "eth0", fmt.Sprintf("198.18.0.%d/24", hosts))
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	host, _ := plug()
	server, err := rendezvous.Listen(rendezvous.Config{Conn: host.ListenUDP("udp4", "198.18.0.1:7400")})
	must(err)
	defer server.Close()

	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	join := func(maxNeighbors int) *member {
		host, port := plug()
		peer, err := yoid.NewPeer(yoid.Config{Conn: host.ListenUDP("udp4", fmt.Sprintf("198.18.0.%d:7000", hosts))})
		must(err)
		t.Cleanup(func() { peer.Close() })
		group, err := peer.Join(ctx, "yoid://198.18.0.1/shed", yoid.GroupConfig{MaxNeighbors: maxNeighbors})
		must(err)
		return &member{Group: group, port: port}
	}

	source := join(2)
	var receivers []*member
	var thin *member
	for thin == nil {
		receivers = append(receivers, join(8))
		time.Sleep(200 * time.Millisecond)
		for _, m := range receivers {
			if m.children() >= 3 {
				thin = m
			}
		}
	}
	for _, m := range receivers {
		running.Go(func() {
			for {
				if _, err := m.Receive(ctx); err != nil {
					return // a gap too, which then shows in the count
				}
				m.read.Add(1)
			}
		})
	}
	var sent atomic.Uint64
	streaming, stop := context.WithCancel(ctx)
	defer stop()
	var sending sync.WaitGroup
	sending.Go(func() {
		for tick := time.Tick(interval); streaming.Err() == nil && source.Send(ctx, make([]byte, size)) == nil; <-tick {
			sent.Add(1)
		}
	})

	time.Sleep(5 * time.Second)
	if n := thin.children(); n < 3 {
		t.Fatalf("only %d children are left before any limit", n)
	}
	thin.port.Rate(limitKbit)
	limited := time.Now()
	netlab.Eventually(t, "the limited member has at most one child", func() bool { return thin.children() <= 1 })
	t.Log("shed after", time.Since(limited))
	stop()
	sending.Wait()
	for i, m := range receivers {
		netlab.Eventually(t, fmt.Sprint("receiver ", i, " has every message"), func() bool { return m.read.Load() == sent.Load() })
	}
}
