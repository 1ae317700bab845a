//go:build linux

package release_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/yoid"
)

// chain is a group in which old and new members alternate. Each version has one
// host, whose firewall lets a member reach only its neighbours. So the shape
// does not depend on how a version chooses parents.
type chain struct {
	t       *testing.T
	hosts   map[*version]*host
	url     string
	config  yoid.GroupConfig
	members []*peer // from one end to the other
}

func newChain(w *world, url string, config yoid.GroupConfig) *chain {
	old, now := w.host(released), w.host(current)
	for _, h := range []*host{old, now} {
		h.Nft(fmt.Sprintf(`table ip members {
			set links { type ipv4_addr . inet_service . inet_service; }
			chain input {
				type filter hook input priority 0
				ip saddr { %s, %s } ip saddr . udp sport . udp dport != @links drop
			}
		}`, old.ip, now.ip))
	}
	return &chain{t: w.t, hosts: map[*version]*host{released: old, current: now}, url: url, config: config}
}

// connect opens the firewalls between two seats, and cut closes them.
func connect(a, b seat) { changeLink("add", a, b) }
func cut(a, b seat)     { changeLink("delete", a, b) }

func changeLink(verb string, a, b seat) {
	for from, to := range map[seat]seat{a: b, b: a} {
		to.host.Nft(fmt.Sprintf("%s element ip members links { %s . %d . %d }", verb, from.address.Addr(), from.address.Port(), to.address.Port()))
	}
}

// beside returns a seat of the other version, which can reach only this member.
func (c *chain) beside(p *peer) seat {
	s := c.hosts[p.host.version.other()].seat()
	connect(s, p.seat)
	return s
}

// found starts the chain anew, with one member.
func (c *chain) found(v *version) {
	c.t.Helper()
	c.members = []*peer{c.hosts[v].seat().enter("Join", c.url, c.config)}
}

func (c *chain) grow(length int) {
	c.t.Helper()
	for len(c.members) < length {
		c.members = append(c.members, c.beside(c.ends()[1]).enter("Join", c.url, c.config))
		c.awaitShape(c.members[0], c.names())
	}
}

// ends are of different versions if the chain's length is even.
func (c *chain) ends() []*peer { return []*peer{c.members[0], c.members[len(c.members)-1]} }

func (c *chain) names() (names []string) {
	for _, p := range c.members {
		names = append(names, p.name)
	}
	return names
}

// awaitShape waits until a member lists the tree as an alternating chain of these names.
func (c *chain) awaitShape(witness *peer, names []string) {
	c.t.Helper()
	var tree []yoid.Member
	defer func() {
		if c.t.Failed() {
			for _, m := range tree {
				c.t.Logf("%s is %s, below %s, foster %t", m.ID.Short(), m.Name, m.Parent.Short(), m.Foster)
			}
		}
	}()
	netlab.Eventually(c.t, fmt.Sprintf("%s to list the alternating chain %q", witness.name, names), func() bool {
		tree = ask[[]yoid.Member](witness, "Members", none)
		order := alternatingOrder(tree)
		if len(order) > 0 && order[0] != names[0] {
			slices.Reverse(order)
		}
		return slices.Equal(order, names)
	})
}

// alternatingOrder returns the names from one end to the other, or nil unless
// the tree is a chain of lasting links that each join an old and a new member.
// The tree lists parents first, and each name begins with its version's.
func alternatingOrder(tree []yoid.Member) (names []string) {
	var line []yoid.Member
	for _, m := range tree {
		switch {
		case m.Foster:
			return nil
		case len(line) == 0 || m.Parent == line[len(line)-1].ID:
			line = append(line, m)
		case m.Parent == line[0].ID:
			line = slices.Insert(line, 0, m)
		default:
			return nil
		}
	}
	for i, m := range line {
		if i > 0 && strings.HasPrefix(m.Name, released.name) == strings.HasPrefix(names[i-1], released.name) {
			return nil
		}
		names = append(names, m.Name)
	}
	return names
}

func TestOnlyAnAlternatingChainCounts(t *testing.T) {
	member := func(name string, id, parent byte) yoid.Member {
		return yoid.Member{Name: name, ID: yoid.ID{id}, Parent: yoid.ID{parent}}
	}
	three := []yoid.Member{member("old 1", 1, 0), member("new 2", 2, 1), member("new 3", 3, 1)}
	foster := member("old 4", 4, 3)
	foster.Foster = true
	for shape, c := range map[string]struct {
		fourth yoid.Member
		want   []string
	}{
		"a chain":        {member("old 4", 4, 3), []string{"old 4", "new 3", "old 1", "new 2"}},
		"a star":         {member("new 4", 4, 1), nil},
		"two of a kind":  {member("new 4", 4, 3), nil},
		"a foster child": {foster, nil},
	} {
		if got := alternatingOrder(append(slices.Clip(three), c.fourth)); !slices.Equal(got, c.want) {
			t.Errorf("%s gives %q", shape, got)
		}
	}
}
