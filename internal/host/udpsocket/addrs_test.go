package udpsocket

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
)

func TestAddrs(t *testing.T) {
	for _, c := range []struct{ local, toward, want string }{
		{"[::]:9", "127.0.0.1:7400", "[127.0.0.1:9]"},
		{"[::]:9", "[::ffff:127.0.0.1]:7400", "[127.0.0.1:9]"},
		{"[::]:9", "[::1]:7400", "[[::1]:9]"},
		{"0.0.0.0:9", "[::1]:7400", "[127.0.0.1:9]"},
		{"192.0.2.1:9", "192.0.2.2:7400", "[192.0.2.1:9]"},
	} {
		s := &Socket{local: netip.MustParseAddrPort(c.local), owned: true, real: true}
		if got := fmt.Sprint(s.Addrs(netip.MustParseAddrPort(c.toward))); got != c.want {
			t.Errorf("bound to %s, toward %s: got %s, want %s", c.local, c.toward, got, c.want)
		}
	}
}

func TestRankIPs(t *testing.T) {
	var ips []netip.Addr
	for _, text := range []string{"127.0.0.1", "169.254.0.1", "10.0.0.1", "10.0.0.2", "192.0.2.1", "::1", "fe80::1", "2001:db8::1"} {
		ips = append(ips, netip.MustParseAddr(text))
	}
	if got := fmt.Sprint(rankIPs(ips[4], slices.Clone(ips))); got != "[192.0.2.1 2001:db8::1 10.0.0.1 10.0.0.2]" {
		t.Error(got)
	}
}
