package locator

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/transport"
)

func TestPathMTU(t *testing.T) {
	for _, addrs := range [][2]string{{"192.0.2.1:1", "192.0.2.2:1"}, {"[2001:db8::1]:1", "[2001:db8::2]:1"}} {
		for mtu, want := range map[int]int{0: 1500, 1492: 1492, 1430: 1420, 1280: 1280, 1279: 0} {
			synctest.Test(t, func(t *testing.T) {
				network := memnet.New(1)
				defer network.Close()
				network.SetPath(func(_, _ netip.AddrPort) memnet.Path { return memnet.Path{Delay: 10 * time.Millisecond, MTU: mtu} })
				var ends [2]*transport.Endpoint
				for i, addr := range addrs {
					ends[i] = must(transport.Listen(transport.Config{Conn: must(network.Listen(netip.MustParseAddrPort(addr)))}))
					defer ends[i].Close()
				}
				client := NewClient(ends[0])
				defer client.Close()
				if got := client.pathMTU(t.Context(), ends[1].LocalAddr(), time.Second); got != want {
					t.Errorf("MTU %d to %s measured as %d, want %d", mtu, addrs[1], got, want)
				}
			})
		}
	}
}
