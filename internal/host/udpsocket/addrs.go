package udpsocket

import (
	"net"
	"net/netip"
	"slices"

	"github.com/yoidnet/overlay/internal/wire"
)

var (
	loopback4 = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})
)

// CanReach reports whether to names one host, in a family that the socket has.
func (s *Socket) CanReach(to netip.AddrPort) bool {
	ip, local := to.Addr().Unmap(), s.local.Addr()
	if !ip.IsValid() || to.Port() == 0 || ip.IsUnspecified() || ip.IsMulticast() || ip == broadcast {
		return false
	}
	return local == netip.IPv6Unspecified() || local.Is4() == ip.Is4()
}

// Addrs returns the addresses to advertise to those who meet at toward: at most
// four, the best first. For a caller's Conn it does not ask for the route, which
// takes a second UDP socket.
func (s *Socket) Addrs(toward netip.AddrPort) []netip.AddrPort {
	local, toward := s.local, Unmap(toward)
	var ips []netip.Addr
	switch {
	case !local.Addr().IsUnspecified():
		ips = append(ips, local.Addr().WithZone(""))
	case toward.Addr().IsLoopback() && (toward.Addr().Is4() || local.Addr().Is4()):
		ips = append(ips, loopback4)
	case toward.Addr().IsLoopback():
		ips = append(ips, netip.IPv6Loopback())
	case s.owned:
		ips = rankIPs(routedIP(toward), interfaceIPs())
	case s.real:
		ips = HostIPs()
	}
	var addrs []netip.AddrPort
	for _, ip := range ips {
		if a := netip.AddrPortFrom(ip, local.Port()); s.CanReach(a) && len(addrs) < wire.MaxAddrs {
			addrs = append(addrs, a)
		}
	}
	return addrs
}

// rankIPs keeps the addresses that another host could use. After the routed one
// the families alternate, so that many of one do not crowd out the other.
func rankIPs(routed netip.Addr, others []netip.Addr) []netip.Addr {
	var ranked []netip.Addr
	if routed.IsValid() && !routed.IsLoopback() && routed.Zone() == "" {
		ranked = append(ranked, routed)
	}
	for {
		others = slices.DeleteFunc(others, func(ip netip.Addr) bool { return !ip.IsGlobalUnicast() || slices.Contains(ranked, ip) })
		if len(others) == 0 {
			return ranked
		}
		want4 := len(ranked) == 0 || ranked[len(ranked)-1].Is6()
		next := slices.IndexFunc(others, func(ip netip.Addr) bool { return ip.Is4() == want4 })
		ranked = append(ranked, others[max(next, 0)])
	}
}

// routedIP asks the kernel which address it would send from. Nothing is sent.
func routedIP(toward netip.AddrPort) netip.Addr {
	if !toward.IsValid() {
		return netip.Addr{}
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(toward))
	if err != nil {
		return netip.Addr{}
	}
	defer func() { _ = conn.Close() }()
	return AddrPort(conn.LocalAddr()).Addr()
}

func interfaceIPs() []netip.Addr {
	var ips []netip.Addr
	interfaces, _ := net.Interfaces() // on failure the routed address must do
	for _, ifc := range interfaces {
		if ifc.Flags&net.FlagUp == 0 || ifc.Flags&net.FlagRunning == 0 {
			continue
		}
		addrs, _ := ifc.Addrs()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				ips = append(ips, prefix.Addr().Unmap())
			}
		}
	}
	return ips
}

// FollowsHost reports whether Addrs changes with HostIPs.
func (s *Socket) FollowsHost() bool { return s.real && s.local.Addr().IsUnspecified() }

// HostIPs returns this host's addresses that another could use, always in the same order.
func HostIPs() []netip.Addr { return rankIPs(netip.Addr{}, interfaceIPs()) }
