//go:build linux

// Package nat_test runs the programs behind Linux's own NAT, and on networks that change under them.
package nat_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

var yoidpeer, rendezvousd string

func TestMain(m *testing.M) {
	if netlab.Enabled() {
		netlab.Programs(m, map[string]*string{"cmd/yoidpeer": &yoidpeer, "cmd/rendezvousd": &rendezvousd})
	}
	m.Run()
}

const groupURL = "yoid://198.18.0.1/test"

// internet is a WAN with a rendezvous server, whose host forwards nothing.
type internet struct {
	*testing.T
	lab    *netlab.Lab
	wan    *netlab.Network
	server *netlab.Host
	hosts  int
}

func newInternet(t *testing.T) *internet {
	n := &internet{T: t, lab: netlab.New(t)}
	t.Parallel()
	n.wan = n.lab.WAN()
	n.server, _ = n.public("server")
	n.server.Start(rendezvousd).WaitFor("listening")
	return n
}

// public adds a host at the next of 198.18.0.1, 198.18.0.2 and so on.
func (n *internet) public(name string) (*netlab.Host, *netlab.Port) {
	n.hosts++
	host := n.lab.Host(name)
	return host, n.wan.Plug(host, "eth0", fmt.Sprintf("198.18.0.%d/24", n.hosts))
}

const (
	preserving  = "masquerade"
	randomising = "masquerade fully-random"
)

// home is a LAN behind a router. All homes use the same private addresses.
type home struct {
	internet *internet
	router   *netlab.Host
	uplink   *netlab.Port
	lan      *netlab.Network
	hosts    int
}

func (n *internet) home(masquerade string) *home {
	h := &home{internet: n, lan: n.lab.LAN(), hosts: 1}
	h.router, h.uplink = n.public("router")
	h.lan.Plug(h.router, "lan0", "192.168.1.1/24")
	h.router.Sysctl("net.ipv4.ip_forward", "1")
	h.router.Nft(`table ip home {
		chain out { type nat hook postrouting priority srcnat; oifname eth0 ` + masquerade + `; }
		chain own { type filter hook input priority filter; iifname eth0 drop; }
	}`)
	return h
}

func (h *home) host(name string) *netlab.Host {
	h.hosts++
	host := h.internet.lab.Host(name)
	h.lan.Plug(host, "eth0", fmt.Sprintf("192.168.1.%d/24", h.hosts))
	host.IP("route add default via 192.168.1.1")
	return host
}

// member is a running "yoidpeer pipe".
type member struct {
	*netlab.Process
	name string
	said []string
}

func start(host *netlab.Host, url string, flags ...string) *member {
	return &member{Process: host.Start(yoidpeer, append([]string{"pipe", url, "--name", host.Name}, flags...)...), name: host.Name}
}

func join(host *netlab.Host, flags ...string) *member {
	m := start(host, groupURL, flags...)
	m.WaitFor("joined")
	return m
}

func (m *member) say(t *testing.T, lines, size int) {
	t.Helper()
	for range lines {
		line := fmt.Sprintf("%s %d %s\n", m.name, len(m.said), strings.Repeat("x", size))
		if _, err := m.Stdin.Write([]byte(line)); err != nil {
			t.Fatal(err)
		}
		m.said = append(m.said, line)
	}
}

// exchange has each member say a line, and waits until each has heard, in order
// and once, all that the others have ever said.
func exchange(t *testing.T, members ...*member) {
	t.Helper()
	start := time.Now()
	for _, m := range members {
		m.say(t, 1, 10)
	}
	for _, from := range members {
		for _, to := range members {
			netlab.Eventually(t, to.name+" to hear "+from.name, func() bool {
				var heard strings.Builder
				for line := range strings.Lines(to.Stdout()) {
					if strings.HasPrefix(line, from.name+" ") {
						heard.WriteString(line)
					}
				}
				return to == from || heard.String() == strings.Join(from.said, "")
			})
		}
	}
	t.Logf("all heard after %v", time.Since(start).Round(10*time.Millisecond))
}
