//go:build linux

package release_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/integration/release/remote"
	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/yoid"
)

const (
	retainBytes = 4 << 20
	// held is how long a call must stay blocked to count as waiting.
	held = 500 * time.Millisecond
	// mixedForms is neither NFC nor NFD, so only the form as typed finds a released group.
	mixedForms = "caf\u00e9-cafe\u0301"
)

// The checks share one chain, in this order. The history must come before the
// bulk that overruns it, and the crash last.
var checks = []struct {
	name string
	run  func(*chain)
}{
	{"messages", checkMessages},
	{"members", checkMembers},
	{"presence", checkPresence},
	{"history", checkHistory},
	{"publishers", checkPublishers},
	{"datagrams", checkDatagrams},
	{"large messages", checkLargeMessages},
	{"push-back", checkPushBack},
	{"flush", checkFlush},
	{"crash", checkCrash},
}

func TestOldAndNewMembersShareAChain(t *testing.T) {
	eachVersion(t, "rendezvous", func(t *testing.T, server *version) {
		eachVersion(t, "founder", func(t *testing.T, founder *version) {
			w := newWorld(t)
			c := newChain(w, w.rendezvous(server, "--token", mixedForms)+mixedForms, yoid.GroupConfig{
				Secret: mixedForms, Token: mixedForms, RetainBytes: retainBytes, StallTimeout: time.Minute,
				Signed: founder == server, // so each server and each founder meets both kinds of group
			})
			c.found(founder)
			c.grow(6)
			for _, check := range checks {
				t.Logf("%s, signed %t", check.name, c.config.Signed)
				check.run(c)
				c.awaitShape(c.members[0], c.names())
			}
		})
	})
}

func checkMessages(c *chain) {
	exchange(c.members, c.members, slices.Repeat([]int{0, 1, 100, 1500}, 25)...)
}

func checkMembers(c *chain) {
	key := ask[[32]byte](c.members[0], "ExportKey", "label")
	for _, p := range c.members {
		c.awaitShape(p, c.names())
		if ask[[32]byte](p, "ExportKey", "label") != key {
			c.t.Fatalf("%s and %s export different keys", p.name, c.members[0].name)
		}
	}
}

// checkPresence leaves both ends watching.
func checkPresence(c *chain) { c.awaitPresent(c.names()) }

func (c *chain) awaitPresent(names []string) {
	c.t.Helper()
	slices.Sort(names)
	for _, p := range c.ends() {
		netlab.Eventually(c.t, fmt.Sprintf("the presence at %s to be %q", p.name, names), func() bool {
			return slices.Equal(ask[[]string](p, "Present", none), names)
		})
	}
}

// A latecomer of each version reads all from the start, speaks, and leaves.
func checkHistory(c *chain) {
	var past []yoid.Message
	for _, p := range c.members {
		past = append(past, p.sent...)
	}
	config := c.config
	config.History = true
	for _, end := range c.ends() {
		late := c.beside(end).enter("Join", c.url, config)
		deliver(past, late)
		c.awaitPresent(append(c.names(), late.name))
		call, farewell := late.send(10)
		call.wait()
		late.do("Leave", none)
		late.process.Kill()
		deliver(farewell, c.members...)
		c.awaitPresent(c.names())
		past = append(past, farewell...)
	}
}

// A publisher of each version sends through a member of the other.
func checkPublishers(c *chain) {
	for _, end := range c.ends() {
		publisher := c.beside(end).enter("OpenPublisher", c.url, c.config)
		exchange([]*peer{publisher}, c.members, 0, 100, 200_000)
		publisher.process.Kill()
	}
}

func checkDatagrams(c *chain) {
	for _, p := range c.members {
		p.do("Subscribe", "channel")
	}
	exchange(c.members, c.members, 1) // puts the subscriptions in force
	for i, from := range c.ends() {
		far := c.ends()[1-i]
		others := slices.DeleteFunc(slices.Clone(c.members), func(p *peer) bool { return p == from })
		for _, size := range []int{100, 20_000} {
			c.carry(from, remote.Datagram{Channel: "channel", Data: noise(size)}, others)
			c.carry(from, remote.Datagram{Channel: "channel", Data: noise(size), To: []yoid.ID{far.id}}, []*peer{far})
		}
	}
}

// carry repeats a datagram, which is best effort, until it has reached these members. It must reach no other.
func (c *chain) carry(from *peer, d remote.Datagram, to []*peer) {
	c.t.Helper()
	heard := map[*peer]bool{}
	netlab.Eventually(c.t, fmt.Sprintf("%d members to hear a datagram of %d bytes from %s", len(to), len(d.Data), from.name), func() bool {
		from.do("SendDatagram", d)
		for _, p := range c.members {
			for _, m := range ask[[]yoid.Message](p, "Datagrams", d.Channel) {
				if m.From != from.id || !bytes.Equal(m.Data, d.Data) {
					continue
				}
				if heard[p] = true; !slices.Contains(to, p) {
					c.t.Fatalf("%s got a datagram that %s sent to others", p.name, from.name)
				}
			}
		}
		return len(heard) == len(to)
	})
}

func checkLargeMessages(c *chain) { exchange(c.ends(), c.members, 70_000, 10, retainBytes+1, 10) }

// While the far end does not read, a sender must wait rather than overrun it.
func checkPushBack(c *chain) {
	const size = 32 << 10
	for i, from := range c.ends() {
		idle := c.ends()[1-i]
		idle.do("Pause", none)
		call, messages := from.send(slices.Repeat([]int{size}, 3*retainBytes/size)...)
		sent, since := messages[0].Seq-1, time.Time{}
		netlab.Eventually(c.t, from.name+" to be held back", func() bool {
			if call.returned() {
				call.wait()
				c.t.Fatalf("%s sent three times the retention while %s did not read", from.name, idle.name)
			}
			if now := ask[yoid.Stats](from, "Stats", none).MessagesSent; now != sent {
				sent, since = now, time.Now()
			}
			return !since.IsZero() && time.Since(since) > held
		})
		idle.do("Resume", none)
		call.wait()
		deliver(messages, c.members...)
	}
}

// Flush must wait for the far end, which is cut off for a moment.
func checkFlush(c *chain) {
	for _, ends := range [][3]int{{0, 4, 5}, {5, 1, 0}} {
		from, near, far := c.members[ends[0]], c.members[ends[1]], c.members[ends[2]]
		start := time.Now()
		cut(near.seat, far.seat)
		call, messages := from.send(100)
		call.wait()
		flush := from.begin("Flush", none, nil)
		time.Sleep(held)
		// On a machine that stalls for seconds, the far end rightly counts as dead.
		if flush.returned() && time.Since(start) < 4*held {
			flush.wait()
			c.t.Fatalf("Flush returned at %s before %s had the message", from.name, far.name)
		}
		connect(near.seat, far.seat)
		flush.wait()
		deliver(messages, c.members...)
		c.awaitShape(from, c.names())
	}
}

// An old and a new member die under traffic, so that the mended chain alternates again.
func checkCrash(c *chain) {
	victims := slices.Clone(c.members[2:4])
	c.members = slices.Delete(c.members, 2, 4)
	sizes := slices.Repeat([]int{500}, 50)
	before := sendAll(c.members, sizes)
	for _, p := range victims {
		p.process.Kill()
	}
	during := sendAll(c.members, []int{500})
	connect(c.members[1].seat, c.members[2].seat)
	deliver(append(before, during...), c.members...)
	c.awaitPresent(c.names())
	exchange(c.members, c.members, sizes...)
}

// Each member knows only the server of the other version.
func TestOldAndNewServersShareACluster(t *testing.T) {
	w := newWorld(t)
	hosts := []*host{w.host(released), w.host(current)}
	var servers []*daemon
	for _, h := range hosts {
		servers = append(servers, h.daemon("rendezvousd", "--listen", h.ip+":7400", "--cluster-listen", h.ip+":7946",
			"--cluster-join", hosts[0].ip+":7946", "--cluster-secret", mixedForms))
	}
	for _, server := range servers {
		netlab.Eventually(t, "a cluster of two", func() bool {
			s := server.status().Rendezvous
			return len(s) == 1 && len(s[0].Cluster) == 2
		})
	}
	c := newChain(w, "", yoid.GroupConfig{})
	for _, name := range []string{"first", "second"} {
		c.url = "yoid://" + hosts[0].ip + "/" + name
		c.found(hosts[1].version)
		c.url = "yoid://" + hosts[1].ip + "/" + name
		c.grow(2)
		exchange(c.members, c.members, 100)
		slices.Reverse(hosts)
	}
}
