package island

import (
	"encoding/binary"
	"net/netip"

	"github.com/yoidnet/overlay/yoid"
)

// version leads all that gateways send to each other. No UTF-8 text begins with
// it, so a chat in the same group is never taken for traffic.
const version = 0xf9

// The channels that gateways use, beside those of dataChannel.
const (
	pulseChannel = "island/pulse"
	wantsChannel = "island/wants"
)

func replyChannel(gateway yoid.ID) string { return "island/reply/" + gateway.String() }

// dataChannel names the traffic of one port of a group, or with port zero of
// all. It is short since every datagram may carry it.
func dataChannel(dest netip.AddrPort) string { return string(appendAddrPort([]byte("ip/"), dest)) }

// frame is a LAN's datagram on its way through the tree.
type frame struct {
	source, dest netip.AddrPort
	directed     bool   // a broadcast that was sent to its subnet's address
	ticket       uint64 // if not zero, names a question that wants unicast replies
	payload      []byte
}

const (
	flagDirected = 1 << iota
	flagTicket
	flagHead // of a frame in two parts: see split
	flagTail
)

func (f *frame) append(b []byte) []byte {
	var flags byte
	if f.directed {
		flags |= flagDirected
	}
	if f.ticket != 0 {
		flags |= flagTicket
	}
	b = appendAddrPort(appendAddrPort(append(b, version, flags), f.source), f.dest)
	if f.ticket != 0 {
		b = binary.BigEndian.AppendUint64(b, f.ticket)
	}
	return append(b, f.payload...)
}

func parseFrame(b []byte) (f frame, ok bool) {
	r := reader{rest: b}
	known, flags := r.byte() == version, r.byte()
	f.source, f.dest, f.directed = r.addrPort(), r.addrPort(), flags&flagDirected != 0
	if flags&flagTicket != 0 {
		f.ticket = r.uint64()
	}
	f.payload = r.rest
	return f, known && flags&(flagHead|flagTail) == 0 && !r.failed && f.source.IsValid() && f.dest.IsValid() && f.dest.Port() != 0
}

// appendAddr writes a length of 0, 4 or 16, and that many bytes.
func appendAddr(b []byte, addr netip.Addr) []byte {
	b, _ = addr.AppendBinary(append(b, byte(addr.BitLen()/8))) // cannot fail
	return b
}

func appendAddrPort(b []byte, a netip.AddrPort) []byte {
	return binary.BigEndian.AppendUint16(appendAddr(b, a.Addr()), a.Port())
}

// reader yields zeros once its input has run out.
type reader struct {
	rest   []byte
	failed bool
}

var zeros [255]byte

func (r *reader) take(n byte) (b []byte) {
	if int(n) > len(r.rest) {
		r.rest, r.failed = nil, true
		return zeros[:n]
	}
	b, r.rest = r.rest[:n], r.rest[n:]
	return b
}

func (r *reader) byte() byte     { return r.take(1)[0] }
func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.take(2)) }
func (r *reader) uint64() uint64 { return binary.BigEndian.Uint64(r.take(8)) }

func (r *reader) addr() netip.Addr {
	b := r.take(r.byte())
	addr, ok := netip.AddrFromSlice(b)
	r.failed = r.failed || !ok && len(b) > 0 || addr.Is4In6()
	return addr
}

func (r *reader) addrPort() netip.AddrPort {
	return netip.AddrPortFrom(r.addr(), r.uint16())
}
