//go:build linux

package netlab

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Network is an Ethernet switch.
type Network struct {
	// MTU applies to the ports plugged in from now on. It starts at 1500.
	MTU int
	// Offload lets batches of packets cross ports plugged in from now on in one
	// piece. That is faster, but Loss then drops whole batches.
	Offload bool

	lab    *Lab
	bridge string
}

// LAN adds a network that floods multicast and broadcast.
func (l *Lab) LAN() *Network {
	l.t.Helper()
	n := &Network{MTU: 1500, lab: l, bridge: l.linkName("net")}
	l.fabric.IP("link add " + n.bridge + " up type bridge mcast_snooping 0")
	return n
}

// WAN adds a network that carries only unicast, and what it takes to find a neighbour.
func (l *Lab) WAN() *Network {
	l.t.Helper()
	n := l.LAN()
	l.fabric.Nft(fmt.Sprintf(`table bridge %s { chain unicast { type filter hook forward priority 0
		iifname != "%[1]sp*" accept
		ether type arp accept
		icmpv6 type nd-neighbor-solicit accept
		meta pkttype { broadcast, multicast } drop
	}; }`, n.bridge))
	return n
}

func (l *Lab) linkName(kind string) string {
	l.links++
	return kind + strconv.Itoa(l.links)
}

// Snoop makes the switch send a group only to ports with a listener or a
// router, and to send the queries itself if querier is set. Without any querier
// it keeps flooding. Snooping takes effect a second after the first query.
func (n *Network) Snoop(querier bool) {
	n.lab.t.Helper()
	set := "link set " + n.bridge + " type bridge "
	n.lab.fabric.IP(set + "mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2 mcast_query_response_interval 100")
	if querier {
		n.lab.fabric.IP(set + "mcast_querier 1")
	}
}

// Wire joins two networks with a cable.
func (n *Network) Wire(other *Network) {
	n.lab.t.Helper()
	near, far := n.lab.linkName("wire"), n.lab.linkName("wire")
	n.lab.fabric.IP(
		fmt.Sprintf("link add %s up master %s type veth peer name %s", near, n.bridge, far),
		fmt.Sprintf("link set %s up master %s", far, other.bridge))
}

// Port is a host's connection to a network.
type Port struct {
	host, fabric *Host
	inner, outer string // the cable's ends, on the host and on the switch
}

// Plug gives host an interface on the network, with addresses such as "10.0.0.1/24".
func (n *Network) Plug(host *Host, name string, addresses ...string) *Port {
	n.lab.t.Helper()
	p := &Port{host: host, fabric: n.lab.fabric, inner: name, outer: n.lab.linkName(n.bridge + "p")}
	p.fabric.IP(fmt.Sprintf("link add %s up mtu %d master %s type veth peer name %s mtu %[2]d netns %[5]d",
		p.outer, n.MTU, n.bridge, name, host.thread))
	var commands []string
	for _, address := range addresses {
		if !strings.Contains(address, ":") {
			address += " brd +"
		}
		commands = append(commands, "addr add "+address+" dev "+name)
	}
	if !n.Offload {
		commands = append(commands, "link set "+name+" gso_max_segs 1")
	}
	host.IP(append(commands, "link set "+name+" up")...)
	// The kernel may take a second to notice a carrier, unless it is asked.
	p.fabric.IP("link show " + p.outer)
	host.IP("link show " + name)
	return p
}

// Unplug deletes the interface.
func (p *Port) Unplug() {
	p.host.t.Helper()
	p.fabric.IP("link del " + p.outer)
}

// Loss drops this percentage of packets at random, each way. It replaces an earlier Loss or Cut.
func (p *Port) Loss(percent float64) {
	p.host.t.Helper()
	p.filter(fmt.Sprintf("ether type != arp numgen random mod 10000 <= %d drop", int(math.Round(percent*100))-1), percent > 0)
}

// Cut silently drops all packets. The interface stays up.
func (p *Port) Cut() {
	p.host.t.Helper()
	p.filter("drop", true)
}

// Heal undoes Loss and Cut.
func (p *Port) Heal() {
	p.host.t.Helper()
	p.filter("", false)
}

func (p *Port) filter(rule string, on bool) {
	p.host.t.Helper()
	script := fmt.Sprintf("add table bridge %s\ndelete table bridge %[1]s\n", p.outer)
	if on {
		script += fmt.Sprintf(`table bridge %s { chain faults { type filter hook forward priority 0
			iifname %[1]s %[2]s
			oifname %[1]s %[2]s
		}; }`, p.outer, rule)
	}
	p.fabric.Nft(script)
}

// Rate limits the port to kbit kilobits a second each way, behind a queue of 50 ms.
func (p *Port) Rate(kbit int) {
	p.host.t.Helper()
	const twoFrames = 3028
	bucket := fmt.Sprintf(" root tbf rate %dkbit burst %d latency 50ms", kbit, twoFrames+kbit/2)
	p.host.Run("tc", strings.Fields("qdisc replace dev "+p.inner+bucket)...)
	p.fabric.Run("tc", strings.Fields("qdisc replace dev "+p.outer+bucket)...)
}

// Traffic returns the bytes that the host has sent and received on the port.
func (p *Port) Traffic() (sent, received int) {
	p.host.t.Helper()
	for line := range strings.Lines(p.host.Run("cat", "/proc/net/dev")) {
		if counters, found := strings.CutPrefix(strings.TrimSpace(line), p.inner+":"); found {
			fields := strings.Fields(counters)
			received, _ = strconv.Atoi(fields[0])
			sent, _ = strconv.Atoi(fields[8])
		}
	}
	return sent, received
}
