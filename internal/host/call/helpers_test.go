package call

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/transport"
)

const (
	oneWay    = 10 * time.Millisecond
	roundTrip = 2 * oneWay
)

var groupKey, otherKey = transport.DeriveKey("group", ""), transport.DeriveKey("other", "")

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// world is a network in virtual time. A goroutine left in it fails the test.
type world struct {
	*testing.T
	network *memnet.Network
}

func simulate(t *testing.T, test func(w world)) {
	synctest.Test(t, func(t *testing.T) {
		network := memnet.New(1)
		t.Cleanup(network.Close)
		network.SetPath(func(_, _ netip.AddrPort) memnet.Path { return memnet.Path{Delay: oneWay} })
		test(world{t, network})
	})
}

func (w world) socket(addr string) net.PacketConn {
	return must(w.network.Listen(netip.MustParseAddrPort(addr)))
}

func (w world) peer(addr string) *transport.Endpoint {
	e := must(transport.Listen(transport.Config{Conn: w.socket(addr)}))
	w.Cleanup(func() { w.check(e.Close()) })
	return e
}

func at(s *quicsocket.Socket) []netip.AddrPort { return []netip.AddrPort{s.UDP.LocalAddr()} }

func (w world) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w world) wantError(err error, part string) {
	w.Helper()
	if !strings.Contains(fmt.Sprint(err), part) {
		w.Fatalf("got error %v, want one with %q", err, part)
	}
}

func (w world) wantWithin(start time.Time, limit time.Duration) {
	w.Helper()
	if took := time.Since(start); took > limit {
		w.Fatalf("took %v, want at most %v", took, limit)
	}
}
