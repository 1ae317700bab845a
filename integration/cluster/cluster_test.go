//go:build linux

// Package cluster_test runs three rendezvous servers through crashes, restarts and a partition.
package cluster_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/yoid"
)

var rendezvousd string

func TestMain(m *testing.M) {
	if netlab.Enabled() {
		netlab.Programs(m, map[string]*string{"cmd/rendezvousd": &rendezvousd})
	}
	m.Run()
}

const (
	allServers = "198.18.0.1,198.18.0.2,198.18.0.3"
	// Each group gets its members at intervals, so that its life spans a fault.
	joinInterval = 150 * time.Millisecond
	groupsAtOnce = 10
	groupSize    = 4
	maxJoins     = 1000
)

type cluster struct {
	*testing.T
	hosts   [3]*netlab.Host
	servers [3]*netlab.Process
	clients *netlab.Host

	joins   sync.WaitGroup
	count   int
	mu      sync.Mutex
	groups  map[string][]*yoid.Group
	slowest time.Duration
}

func newCluster(t *testing.T) *cluster {
	lab := netlab.New(t)
	t.Parallel()
	c, wan := &cluster{T: t, clients: lab.Host("clients"), groups: map[string][]*yoid.Group{}}, lab.WAN()
	wan.Plug(c.clients, "eth0", "198.18.0.100/24")
	for i := range c.hosts {
		c.hosts[i] = lab.Host(fmt.Sprint("server", i+1))
		wan.Plug(c.hosts[i], "eth0", fmt.Sprintf("198.18.0.%d/24", i+1))
		c.start(i)
	}
	netlab.Eventually(t, "the cluster to form", func() bool { return c.sizes(3, 3, 3) })
	return c
}

func (c *cluster) start(i int) {
	c.servers[i] = c.hosts[i].Start(rendezvousd, "--cluster-listen", ":7946", "--cluster-join", allServers, "--cluster-secret", "s3cret")
	c.servers[i].WaitFor("listening")
}

// sizes reports whether each server last logged a cluster of that size. Zero is any.
func (c *cluster) sizes(want ...int) bool {
	for i, server := range c.servers {
		log := server.Stderr()
		if at := strings.LastIndex(log, "servers="); want[i] > 0 && (at < 0 || !strings.HasPrefix(log[at:], fmt.Sprint("servers=", want[i]))) {
			return false
		}
	}
	return true
}

// joinUntil keeps a stream of joins going for a second at least, and until done.
func (c *cluster) joinUntil(what string, done func() bool) {
	c.Helper()
	start := time.Now()
	netlab.Eventually(c.T, what, func() bool {
		if c.count < maxJoins {
			c.join(fmt.Sprint(c.count/(groupsAtOnce*groupSize), "-", c.count%groupsAtOnce))
			c.count++
		}
		time.Sleep(joinInterval)
		return time.Since(start) > time.Second && done()
	})
}

func (c *cluster) join(name string) {
	peer, err := yoid.NewPeer(yoid.Config{Conn: c.clients.ListenUDP("udp4", "198.18.0.100:0")})
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { peer.Close() })
	c.joins.Go(func() {
		start := time.Now()
		group, err := peer.Join(context.Background(), "yoid://"+allServers+"/"+name, yoid.GroupConfig{})
		if err != nil {
			c.Error(err)
			return
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.groups[name], c.slowest = append(c.groups[name], group), max(c.slowest, time.Since(start))
	})
}

func (c *cluster) wantOneTreeEach() {
	c.joins.Wait()
	start := time.Now()
	for name, members := range c.groups {
		netlab.Eventually(c.T, "one tree in "+name, func() bool {
			tree, err := members[0].Members(c.Context())
			return err == nil && len(tree) == len(members)
		})
	}
	c.Logf("%d joins in %d groups, the slowest in %v; one tree each after %v", c.count, len(c.groups), c.slowest, time.Since(start))
}

func TestEachServerIsKilledInTurn(t *testing.T) {
	c := newCluster(t)
	for i := range c.servers {
		c.joinUntil("a full cluster", func() bool { return c.sizes(3, 3, 3) })
		c.servers[i].Kill()
		want := []int{2, 2, 2}
		want[i] = 0
		c.joinUntil("the death to be noticed", func() bool { return c.sizes(want...) })
		c.start(i)
	}
	c.wantOneTreeEach()
}

func TestRollingRestart(t *testing.T) {
	c := newCluster(t)
	for _, gracefully := range []bool{true, false} {
		for i := range c.servers {
			c.joinUntil("a full cluster", func() bool { return c.sizes(3, 3, 3) })
			if !gracefully {
				c.servers[i].Kill()
			} else if status := c.servers[i].Stop(); status != 0 {
				t.Errorf("exit status %d", status)
			}
			c.start(i)
		}
	}
	c.joinUntil("a full cluster", func() bool { return c.sizes(3, 3, 3) })
	c.wantOneTreeEach()
}

func TestSplitAndHeal(t *testing.T) {
	c := newCluster(t)
	c.joinUntil("some groups", func() bool { return true })
	c.hosts[2].Nft(`table ip split {
		chain in { type filter hook input priority filter; ip saddr { 198.18.0.1, 198.18.0.2 } drop; }
		chain out { type filter hook output priority filter; ip daddr { 198.18.0.1, 198.18.0.2 } drop; }
	}`)
	c.joinUntil("the split to be noticed", func() bool { return c.sizes(2, 2, 1) })
	c.joinUntil("joins on both sides", func() bool { return true })
	c.hosts[2].Nft("delete table ip split")
	c.joinUntil("the cluster to heal", func() bool { return c.sizes(3, 3, 3) })
	c.wantOneTreeEach()
}
