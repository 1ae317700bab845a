//go:build !linux || portable

package lan

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/yoidnet/overlay/internal/host/backoff"
)

// Complete says that this system has all that the package offers.
const Complete = false

// Socket sends and receives on one interface.
type Socket struct {
	conn    *net.UDPConn
	options familyOptions
	index   int
	group   netip.Addr
	writing sync.Mutex // the TTL is the socket's, not the packet's
}

type familyOptions interface {
	joiner
	SetMulticastInterface(*net.Interface) error
	SetMulticastLoopback(bool) error
}

func open(ifi *Interface, local netip.AddrPort) (*Socket, *net.Interface, error) {
	device, err := net.InterfaceByIndex(ifi.Index)
	if err != nil {
		return nil, nil, err
	}
	network := "udp4"
	if local.Addr().Is6() {
		network = "udp6"
	}
	// Given a group, this binds its port on every address, and shares it.
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(local))
	if err != nil {
		return nil, nil, err
	}
	s := &Socket{conn: conn, index: ifi.Index, group: local.Addr()}
	_ = conn.SetReadBuffer(4 << 20) // the default will do
	// Windows has no control messages, but gives a socket only the groups that it joined.
	if local.Addr().Is6() {
		options := ipv6.NewPacketConn(conn)
		_ = options.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface|ipv6.FlagHopLimit, true)
		s.options = options
	} else {
		options := ipv4.NewPacketConn(conn)
		_ = options.SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface|ipv4.FlagTTL, true)
		s.options = options
	}
	if err := errors.Join(s.options.SetMulticastInterface(device), s.options.SetMulticastLoopback(true)); err != nil {
		conn.Close()
		return nil, nil, err
	}
	return s, device, nil
}

// Listen opens a socket that hears one group on one port. A valid source makes
// the membership source-specific.
func Listen(ifi *Interface, group netip.AddrPort, source netip.Addr) (*Socket, error) {
	s, device, err := open(ifi, group)
	if err != nil {
		return nil, err
	}
	// Where there are no source-specific joins, the gateway's own filter does the work.
	if join(s.options, device, group.Addr(), source) != nil {
		if err := join(s.options, device, group.Addr(), netip.Addr{}); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s, nil
}

// CheckPort leaves it to Listen to find a port taken.
func CheckPort(*Interface, netip.AddrPort) error { return nil }

// Open opens a socket on a free port, to send from.
func Open(ifi *Interface, v6 bool) (*Socket, error) {
	local := netip.IPv4Unspecified()
	if v6 {
		local = netip.IPv6Unspecified()
	}
	s, _, err := open(ifi, netip.AddrPortFrom(local, 0))
	return s, err
}

// Read hands over what arrives until the socket is closed. The packets are the
// handler's only during the call.
func (s *Socket) Read(handle func(packets []Packet, lost int)) {
	data, control, packets := make([]byte, 1<<16), make([]byte, 256), make([]Packet, 1)
	to := netip.AddrPortFrom(s.group, s.Port())
	var reads backoff.Reads
	for {
		n, controlLength, _, from, err := s.conn.ReadMsgUDPAddrPort(data, control)
		if !reads.Continue(err) {
			return
		}
		if ttl, ours := s.inspect(control[:max(controlLength, 0)]); err == nil && ours {
			from = netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())
			packets[0] = Packet{From: from, To: to, TTL: ttl, Arrived: time.Now().UnixNano(), Data: data[:n]}
			handle(packets, 0)
		}
	}
}

// inspect returns a packet's TTL, and whether it is for the socket's group and interface.
func (s *Socket) inspect(control []byte) (ttl int, ours bool) {
	if len(control) == 0 {
		return 255, true
	}
	group := net.IP(s.group.AsSlice())
	if s.group.Is6() {
		var m ipv6.ControlMessage
		ours = m.Parse(control) == nil && m.Dst.Equal(group) && m.IfIndex == s.index
		return m.HopLimit, ours
	}
	var m ipv4.ControlMessage
	ours = m.Parse(control) == nil && m.Dst.Equal(group) && m.IfIndex == s.index
	return m.TTL, ours
}

// Write sends packets in order. It skips those that the kernel refuses, and
// returns their number and the last refusal.
func (s *Socket) Write(packets []Packet) (failed int, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	for _, p := range packets {
		var refusal error
		switch options := s.options.(type) {
		case *ipv4.PacketConn:
			refusal = options.SetMulticastTTL(p.TTL)
		case *ipv6.PacketConn:
			refusal = options.SetMulticastHopLimit(p.TTL)
		}
		if refusal == nil {
			_, refusal = s.conn.WriteToUDPAddrPort(p.Data, p.To)
		}
		if refusal != nil {
			failed, err = failed+1, refusal
		}
	}
	return failed, err
}

// Port returns the socket's UDP port.
func (s *Socket) Port() uint16 { return s.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// Close ends Read.
func (s *Socket) Close() error { return s.conn.Close() }

var errLinuxOnly = errors.New("works only on Linux")

// Tap stands for what only Linux has, as does the rest of this file.
type Tap struct{}

func (*Tap) Read(func([]byte)) {}
func (*Tap) Close() error      { return nil }

func CheckRaw() error                                            { return errLinuxOnly }
func OpenTap(*Interface, bool) (*Tap, error)                     { return nil, errLinuxOnly }
func ListenAll(*Interface, bool) (*Socket, error)                { return nil, errLinuxOnly }
func OpenRaw(*Interface, bool) (*Socket, error)                  { return nil, errLinuxOnly }
func OpenQuerier(*Interface, bool) (*Socket, error)              { return nil, errLinuxOnly }
func Join(*Interface, netip.Addr, netip.Addr) (io.Closer, error) { return nil, errLinuxOnly }
func HostMembers(*Interface) map[Membership]int                  { return nil }
