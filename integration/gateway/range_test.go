//go:build linux

package gateway_test

import (
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// crosses reports whether a burst to a group reaches the far gateway's WAN port.
func crosses(s *sender, far *gateway) bool {
	const count, size = 30, 1000
	_, before := far.wanPort.Traffic()
	s.pace(numbers(probePrefix+strings.Repeat(".", size), count)...)
	time.Sleep(quiet)
	_, after := far.wanPort.Traffic()
	return after-before > count*size/2
}

func TestRangeCarriesOnlyWhatIsWanted(t *testing.T) {
	for _, c := range []struct {
		name, address, source string
		sysctl, version       string
		onGateway, snooping   bool
	}{
		{name: "IGMPv3", address: group},
		{name: "IGMPv2", address: group, sysctl: "net.ipv4.conf.lan0.force_igmp_version", version: "2"},
		{name: "MLDv2", address: group6},
		{name: "MLDv1", address: group6, sysctl: "net.ipv6.conf.lan0.force_mld_version", version: "1"},
		{name: "one source", address: group, source: "10.77.1.100@"},
		{name: "on the gateway's host", address: group, onGateway: true},
		{name: "one source on the gateway's host", address: group6, source: "fd77:1::100@", onGateway: true},
		{name: "snooping switches", address: group, sysctl: "net.ipv4.conf.lan0.force_igmp_version", version: "2", snooping: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t)
			a, b := w.site(), w.site()
			if c.snooping {
				a.lan.Snoop(false)
				b.lan.Snoop(false)
			}
			args := []string{"--keep-source", "239.0.0.0/8", "ff15::/16"}
			gatewayA, gatewayB := a.gateway(args...), b.gateway(args...)
			host, s := b.app, a.app.sender(c.address)
			if c.onGateway {
				host = gatewayB.node
			}
			if c.sysctl != "" {
				host.Sysctl(c.sysctl, c.version)
			}
			if c.snooping {
				time.Sleep(2 * time.Second) // until the switches act on the gateways' queries
			}
			if crosses(s, gatewayB) {
				t.Error("the stream crosses before anybody listens")
			}
			far := host.listen(c.source + c.address)
			s.reach(far)
			if !crosses(s, gatewayB) {
				t.Error("the test cannot see the stream cross")
			}
			if c.source != "" && crosses(a.host(101).sender(c.address), gatewayB) {
				t.Error("another source's stream crosses")
			}
			// A's gateway has joined the group by now, which must not pass for a listener.
			if crosses(b.app.sender(c.address), gatewayA) {
				t.Error("the stream crosses the other way")
			}
			far.conn.Close()
			netlab.Eventually(t, "the stream to stop", func() bool { return !crosses(s, gatewayB) })
		})
	}
}

func TestRangeFindsEarlierListenersAndKeepsThoseThatStay(t *testing.T) {
	w := newWorld(t)
	a, b := w.site(), w.site()
	other := b.host(101)
	for _, n := range []*node{b.app, other} {
		n.Sysctl("net.ipv4.conf.lan0.force_igmp_version", "2")
		n.Sysctl("net.ipv4.conf.lan0.igmpv2_unsolicited_report_interval", "1")
	}
	stays, stays6 := b.app.listen(group), b.app.listen(group6)
	a.gateway(group, group6)
	time.Sleep(2 * time.Second) // their unsolicited reports are over
	queries := countQueries(b.app)
	b.gateway("239.0.0.0/8", "ff15::/16")
	s := a.app.sender(group)
	s.reach(stays)
	a.app.sender(group6).reach(stays6)

	netlab.Eventually(t, "a leave to draw a query", func() bool {
		leaves := other.listen(group)
		time.Sleep(100 * time.Millisecond) // only the host that reported last says that it leaves
		leaves.conn.Close()
		return queries.Load() > 0
	})
	time.Sleep(3500 * time.Millisecond) // by when a group without an answer is dropped
	s.send("still")
	expect([]string{"still"}, stays)
}

// countQueries counts the IGMP queries for group that have the precedence which RFC 3376 asks for.
func countQueries(n *node) *atomic.Int64 {
	var conn *net.IPConn
	n.Do(func() (err error) {
		conn, err = net.ListenIP("ip4:2", nil)
		return err
	})
	n.t.Cleanup(func() { conn.Close() })
	count := new(atomic.Int64)
	go func() {
		const internetworkControl = 0xc0
		for packet := make([]byte, 1500); ; {
			if _, err := conn.Read(packet); err != nil {
				return
			}
			message := packet[packet[0]&0x0f*4:]
			if packet[1] == internetworkControl && message[0] == 0x11 && netip.AddrFrom4([4]byte(message[4:])) == netip.MustParseAddrPort(group).Addr() {
				count.Add(1)
			}
		}
	}()
	return count
}
