package island

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/promised"
	"github.com/yoidnet/overlay/yoid"
)

// Gateways of different releases share LANs and groups.
func TestFormatsAreKept(t *testing.T) {
	f := frame{source: netip.AddrPortFrom(addr6, 9), dest: group4, directed: true, ticket: 7, payload: []byte("data")}
	b := &beacon{1, 2, designated, hearsFar, 3, yoid.ID{4}, "name", []netip.Addr{addr4, addr6}, []uint64{5, 6}, [2]uint16{7, 8}}
	promised.Check(t, "testdata/formats.txt", []string{
		fmt.Sprintf("frame %x", f.append(nil)),
		fmt.Sprintf("beacon %x", b.seal([32]byte{1})),
		fmt.Sprintf("wants %x", appendWants(nil, memberships{{Group: group6.Addr(), Source: addr6}: true})),
	})
}
