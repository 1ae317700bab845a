package island

import (
	"cmp"
	"context"
	"encoding/binary"
	"io"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/yoidnet/overlay/island/internal/igmp"
	"github.com/yoidnet/overlay/island/internal/lan"
	"github.com/yoidnet/overlay/yoid"
)

// maxSurveyed bounds each list of a Survey.
const maxSurveyed = 1024

// Survey is what Listen heard on a LAN.
type Survey struct {
	// Gateways are those of the group. Strangers are those of other groups, or
	// with another secret; nothing that they say is verified.
	Gateways, Strangers []Member
	// Flows are the multicast and broadcast that passed, the busiest first. A
	// snooping switch hides groups that nobody on this host has joined.
	Flows []Flow
	// Queriers are the hosts that asked for listeners. Most ask only every two minutes.
	Queriers []netip.Addr
	// Unheard, if not nil, says why Flows and Queriers could not be checked.
	Unheard error
}

// Flow is the datagrams from one host to one group and port.
type Flow struct {
	Source    netip.Addr
	Dest      netip.AddrPort
	TTL       int
	Datagrams int
}

// Listen listens on an interface until ctx ends, and sends nothing but its
// membership of the beacons' groups. One second is enough to hear every
// gateway. With a nil group all of them count as strangers.
func Listen(ctx context.Context, interfaceName string, group *yoid.Group) (Survey, error) {
	ifi, err := lan.Find(interfaceName)
	if err != nil {
		return Survey{}, err
	}
	s := &surveyor{ifi: ifi, gateways: map[bool]map[yoid.ID]Member{true: {}, false: {}}, flows: map[Flow]int{}}
	if group != nil {
		s.keys = group.ExportKeys(beaconKeyLabel)
	}
	var readers sync.WaitGroup
	readUntilDone := func(socket io.Closer, read func()) {
		readers.Go(read)
		context.AfterFunc(ctx, func() { socket.Close() })
	}
	for _, address := range beaconGroups {
		socket, err := lan.Listen(ifi, address, netip.Addr{})
		if err == nil {
			readUntilDone(socket, func() { socket.Read(s.hearBeacons) })
		} else if address.Addr().Is4() {
			return Survey{}, err
		}
	}
	var tap *lan.Tap
	if s.Unheard = lan.CheckRaw(); s.Unheard == nil {
		tap, s.Unheard = lan.OpenTap(ifi, true)
	}
	if tap != nil {
		readUntilDone(tap, func() { tap.Read(s.hearPacket) })
	}
	readers.Wait()
	return s.result(), nil
}

type surveyor struct {
	Survey
	ifi  *lan.Interface
	keys beaconKeys

	mu       sync.Mutex
	gateways map[bool]map[yoid.ID]Member // by whether they are the group's
	flows    map[Flow]int
}

func (s *surveyor) hearBeacons(packets []lan.Packet, _ int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range packets {
		b, authentic := s.keys.open(p.Data)
		if list := s.gateways[authentic]; b != nil && len(list) < maxSurveyed {
			list[b.id] = b.member()
		}
	}
}

func (s *surveyor) hearPacket(packet []byte) {
	if m, ok := igmp.Parse(packet); ok && m.Query && len(s.Queriers) < maxSurveyed && !slices.Contains(s.Queriers, m.From) {
		s.Queriers = append(s.Queriers, m.From)
	}
	flow, ok := parseFlow(packet)
	dest := flow.Dest.Addr()
	toAll := dest.IsMulticast() || dest == lan.Broadcast || slices.Contains(s.ifi.Broadcasts(), dest)
	if ok && toAll && flow.Dest != beaconGroups[family(dest)] && (len(s.flows) < maxSurveyed || s.flows[flow] > 0) {
		s.flows[flow]++
	}
}

// parseFlow reads the headers of a UDP packet, or of an IPv4 datagram's first fragment.
func parseFlow(packet []byte) (flow Flow, ok bool) {
	const protocolUDP, offsetMask = 17, 0x1fff
	var dest netip.Addr
	var header int
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4 && packet[9] == protocolUDP && binary.BigEndian.Uint16(packet[6:])&offsetMask == 0:
		flow.Source, dest = netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
		flow.TTL, header = int(packet[8]), int(packet[0]&0x0f)*4
	case len(packet) >= 40 && packet[0]>>4 == 6 && packet[6] == protocolUDP:
		flow.Source, dest = netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
		flow.TTL, header = int(packet[7]), 40
	}
	if !dest.IsValid() || len(packet) < header+4 {
		return Flow{}, false
	}
	flow.Dest = netip.AddrPortFrom(dest, binary.BigEndian.Uint16(packet[header+2:]))
	return flow, true
}

func (s *surveyor) result() Survey {
	for id := range s.gateways[true] {
		delete(s.gateways[false], id) // it may also seal under a key that this member lacks
	}
	s.Gateways, s.Strangers = slices.Collect(maps.Values(s.gateways[true])), slices.Collect(maps.Values(s.gateways[false]))
	sortMembers(s.Gateways)
	sortMembers(s.Strangers)
	for flow, count := range s.flows {
		flow.Datagrams = count
		s.Flows = append(s.Flows, flow)
	}
	slices.SortFunc(s.Flows, func(a, b Flow) int {
		return cmp.Or(b.Datagrams-a.Datagrams, a.Dest.Compare(b.Dest), a.Source.Compare(b.Source))
	})
	return s.Survey
}
