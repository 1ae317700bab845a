//go:build linux

package nat_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

func TestIPv6OnlyAndDualStackShareAGroup(t *testing.T) {
	n := newInternet(t)
	n.server.IP("addr add 2001:db8::1/64 dev eth0")
	const url = "yoid://198.18.0.1,[2001:db8::1]/test"
	var members []*member
	for i, addresses := range [][]string{{"2001:db8::2/64"}, {"2001:db8::3/64", "198.18.0.3/24"}, {"198.18.0.4/24"}, {"2001:db8::5/64"}} {
		host := n.lab.Host(fmt.Sprint("m", i))
		n.wan.Plug(host, "eth0", addresses...)
		members = append(members, start(host, url))
		members[i].WaitFor("joined")
	}
	exchange(t, members...)
}

const blockUDP = `table inet block { chain out { type filter hook output priority filter; meta l4proto udp drop; }; }`

func TestBlockedUDP(t *testing.T) {
	n := newInternet(t)
	hostA, _ := n.public("a")
	hostB, _ := n.public("b")
	a, b := join(hostA), join(hostB)
	hostB.Nft(blockUDP)
	a.say(t, 5, 10)
	b.say(t, 5, 10)
	newcomer := start(hostB, groupURL)
	if status := newcomer.Wait(); status != 1 || !strings.Contains(newcomer.Stderr(), "UDP") {
		t.Fatalf("exit status %d after %q", status, newcomer.Stderr())
	}
	hostB.Nft("delete table inet block")
	exchange(t, a, b)
}

// eachRole runs a test on the root, and on a child, of a group of three.
func eachRole(t *testing.T, test func(n *internet, host *netlab.Host, members []*member)) {
	for role, name := range []string{"root", "child"} {
		t.Run(name, func(t *testing.T) {
			n := newInternet(t)
			var hosts []*netlab.Host
			var members []*member
			for _, name := range []string{"a", "b", "c"} {
				host, _ := n.public(name)
				hosts, members = append(hosts, host), append(members, join(host, "--verbose"))
			}
			exchange(t, members...)
			test(n, hosts[role], members)
		})
	}
}

func TestHostMoves(t *testing.T) {
	eachRole(t, func(n *internet, host *netlab.Host, members []*member) {
		host.IP("addr flush dev eth0")
		for _, m := range members {
			m.say(n.T, 5, 10)
		}
		host.IP("addr add 198.18.0.200/24 dev eth0")
		exchange(n.T, members...)
	})
}

func TestInterfaceFlaps(t *testing.T) {
	eachRole(t, func(n *internet, host *netlab.Host, members []*member) {
		for _, down := range []time.Duration{100 * time.Millisecond, 5 * time.Second} { // within a link's life, and past it
			host.IP("link set eth0 down")
			for _, m := range members {
				m.say(n.T, 5, 10)
			}
			time.Sleep(down)
			host.IP("link set eth0 up")
			exchange(n.T, members...)
		}
	})
}

func TestMTUShrinksMidStream(t *testing.T) {
	for name, shrink := range map[string]func(*netlab.Host){
		"on the host": func(h *netlab.Host) { h.IP("link set eth0 mtu 1280") },
		"on the path": func(h *netlab.Host) {
			h.Nft(`table ip narrow { chain in { type filter hook input priority filter; ip length > 1280 drop; }; }`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachRole(t, func(n *internet, host *netlab.Host, members []*member) {
				for range 20 { // until QUIC has found that 1500 bytes pass
					for _, m := range members {
						m.say(n.T, 5, 3000)
					}
					time.Sleep(20 * time.Millisecond)
				}
				shrink(host)
				for _, m := range members {
					m.say(n.T, 15, 3000)
				}
				exchange(n.T, members...)
			})
		})
	}
}
