package registry

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// record is one group. At rest its entries are one string, which takes a third of
// the memory of structs and holds no pointer for the collector to follow.
type record struct {
	group   Group
	entries string        // the number of roots (one byte), then the roots and the members
	expires time.Duration // no entry lives longer

	older, newer               *record
	prevNamesake, nextNamesake *record
}

// A packed entry is its node, expiry, server, reach and the lengths of its two
// lists of addresses, and then those lists.
const entryHeader = 8 + 8 + 4 + 1 + 1 + 1

// load replaces l's entries with r's.
func (l *lists) load(r *record) {
	l.roots, l.members = l.roots[:0], l.members[:0]
	if r.entries == "" {
		return
	}
	for rest := r.entries[1:]; rest != ""; {
		h := []byte(rest[:entryHeader])
		seenAt := entryHeader + int(h[21])
		end := seenAt + int(h[22])
		e := entry{
			node: wire.Node(binary.BigEndian.Uint64(h)), expires: time.Duration(binary.BigEndian.Uint64(h[8:])),
			server: binary.BigEndian.Uint32(h[16:]), reach: wire.Reach(h[20]),
			addrs: packedAddrs(rest[entryHeader:seenAt]), seen: packedAddrs(rest[seenAt:end]),
		}
		if rest = rest[end:]; len(l.roots) < int(r.entries[0]) {
			l.roots = append(l.roots, e)
		} else {
			l.members = append(l.members, e)
		}
	}
}

func (l *lists) store(r *record) {
	b := append(make([]byte, 0, 4<<10), byte(len(l.roots))) // on the stack
	for _, list := range [][]entry{l.roots, l.members} {
		for _, e := range list {
			b = binary.BigEndian.AppendUint64(b, uint64(e.node))
			b = binary.BigEndian.AppendUint64(b, uint64(e.expires))
			b = binary.BigEndian.AppendUint32(b, e.server)
			b = append(b, byte(e.reach), byte(len(e.addrs)), byte(len(e.seen)))
			b = append(append(b, e.addrs...), e.seen...)
		}
	}
	r.entries = string(b)
}

// packedAddrs holds, for each address, the IP's length, the IP and the port:
// 7 bytes for IPv4, where a netip.AddrPort takes 32.
type packedAddrs string

func pack(addrs ...netip.AddrPort) packedAddrs {
	b := make([]byte, 0, wire.MaxAddrs*(1+16+2))
	for _, a := range addrs {
		ip := a.Addr().AsSlice()
		b = binary.BigEndian.AppendUint16(append(append(b, byte(len(ip))), ip...), a.Port())
	}
	return packedAddrs(b)
}

func (p packedAddrs) unpack() []netip.AddrPort { return p.appendTo(nil) }

func (p packedAddrs) appendTo(addrs []netip.AddrPort) []netip.AddrPort {
	for len(p) > 0 {
		end := 1 + int(p[0])
		ip, _ := netip.AddrFromSlice([]byte(p[1:end]))
		addrs = append(addrs, netip.AddrPortFrom(ip, uint16(p[end])<<8|uint16(p[end+1])))
		p = p[end+2:]
	}
	return addrs
}
