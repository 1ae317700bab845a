package island

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"

	"github.com/yoidnet/overlay/yoid"
)

// beaconGroups are the link-local groups that RFC 4727 leaves to experiments.
// No router forwards them, so a beacon's reach is one LAN.
var beaconGroups = [2]netip.AddrPort{netip.MustParseAddrPort("224.0.0.254:7401"), netip.MustParseAddrPort("[ff02::114]:7401")}

const (
	beaconKeyLabel = "island beacon"
	beaconTagSize  = 16

	// These keep a beacon within one packet.
	maxBeaconName      = 64
	maxBeaconAddresses = 16
	maxBeaconHeard     = 64
)

// role is what a gateway tells the others of itself.
type role uint8

const (
	standby role = iota
	designated
	leaving
)

// fitness is how well a gateway could serve its LAN. More is better.
type fitness uint8

const (
	cutOff    fitness = iota
	connected         // it has a neighbour, perhaps only on its own LAN
	hearsFar          // it hears another site
)

// beacon is what gateways multicast on their LAN.
type beacon struct {
	instance  uint64 // random, for one run of one gateway
	sequence  uint64
	role      role
	fitness   fitness
	bridges   uint64 // a digest of them
	id        yoid.ID
	name      string
	addresses []netip.Addr
	// heard lists the instances that the sender hears. Finding its own there
	// proves to a gateway that the beacon is no recording from before it started.
	heard []uint64
	// ports are those that it re-sends from, for IPv4 and IPv6.
	ports [2]uint16
}

func (b *beacon) seal(key [32]byte) []byte {
	out := []byte{version, byte(b.role), byte(b.fitness)}
	for _, n := range []uint64{b.instance, b.sequence, b.bridges} {
		out = binary.BigEndian.AppendUint64(out, n)
	}
	name, addresses := b.name[:min(len(b.name), maxBeaconName)], b.addresses[:min(len(b.addresses), maxBeaconAddresses)]
	out = append(append(append(out, b.id[:]...), byte(len(name))), name...)
	out = append(out, byte(len(addresses)))
	for _, addr := range addresses {
		out = appendAddr(out, addr)
	}
	out = append(out, byte(len(b.heard)))
	for _, instance := range b.heard {
		out = binary.BigEndian.AppendUint64(out, instance)
	}
	for _, port := range b.ports {
		out = binary.BigEndian.AppendUint16(out, port)
	}
	return append(out, beaconTag(key, out)...)
}

// openBeacon returns nil for what is no beacon. Another group's is not authentic.
func openBeacon(key [32]byte, data []byte) (b *beacon, authentic bool) {
	if len(data) <= beaconTagSize || data[0] != version {
		return nil, false
	}
	body, tag := data[:len(data)-beaconTagSize], data[len(data)-beaconTagSize:]
	r := reader{rest: body[1:]}
	b = &beacon{role: role(r.byte()), fitness: fitness(r.byte()), instance: r.uint64(), sequence: r.uint64(), bridges: r.uint64()}
	b.id = yoid.ID(r.take(byte(len(b.id))))
	b.name = string(r.take(r.byte()))
	for range r.byte() {
		b.addresses = append(b.addresses, r.addr())
	}
	for range r.byte() {
		b.heard = append(b.heard, r.uint64())
	}
	for f := range b.ports {
		b.ports[f] = r.uint16()
	}
	if r.failed {
		return nil, false
	}
	return b, hmac.Equal(tag, beaconTag(key, body))
}

// beaconKeys are one for each key of the group's ring. Another gateway may have
// any one of them.
type beaconKeys [][32]byte

// seal returns a copy under each key. The election ignores all but the first to arrive.
func (keys beaconKeys) seal(b *beacon) (copies [][]byte) {
	for _, key := range keys {
		copies = append(copies, b.seal(key))
	}
	return copies
}

// open is openBeacon under any key. With none, no beacon is authentic.
func (keys beaconKeys) open(data []byte) (*beacon, bool) {
	for _, key := range keys {
		if b, authentic := openBeacon(key, data); authentic || b == nil {
			return b, authentic
		}
	}
	b, _ := openBeacon([32]byte{}, data)
	return b, false
}

func beaconTag(key [32]byte, body []byte) []byte {
	mac := hmac.New(sha256.New, key[:])
	mac.Write(body)
	return mac.Sum(nil)[:beaconTagSize]
}
