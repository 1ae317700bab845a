package transport

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"
	"go.uber.org/goleak"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/lab/memnet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	oneWay    = 10 * time.Millisecond
	roundTrip = 2 * oneWay
)

var groupKey, otherKey = DeriveKey("group", ""), DeriveKey("other", "")

// world is a network in virtual time. A goroutine left in it fails the test.
type world struct {
	*testing.T
	*memnet.Network
}

func simulate(t *testing.T, test func(w world)) {
	synctest.Test(t, func(t *testing.T) {
		w := world{t, memnet.New(1)}
		t.Cleanup(w.Close)
		w.setPath(memnet.Path{Delay: oneWay})
		test(w)
	})
}

func (w world) setPath(p memnet.Path) {
	w.SetPath(func(_, _ netip.AddrPort) memnet.Path { return p })
}

func (w world) socket(addr string) net.PacketConn {
	return must(w.Listen(netip.MustParseAddrPort(addr)))
}

func (w world) member(addr string) *member { return newMember(w.T, Config{Conn: w.socket(addr)}) }

// member is an endpoint in the group of groupKey.
type member struct {
	*Endpoint
	port    *Port
	links   chan *Link
	packets chan string
}

func newMember(t *testing.T, cfg Config) *member {
	t.Helper()
	e, err := Listen(cfg)
	check(t, err)
	t.Cleanup(func() { check(t, e.Close()) })
	return join(e, groupKey)
}

func join(e *Endpoint, key *GroupKey) *member {
	m := &member{Endpoint: e, links: make(chan *Link, 1000), packets: make(chan string, 1000)}
	m.port = must(e.Open(key, Handler{
		Link:   func(l *Link) { m.links <- l },
		Packet: func(_ netip.AddrPort, payload []byte) { m.packets <- string(payload) },
	}))
	return m
}

func at(e *Endpoint) []netip.AddrPort { return []netip.AddrPort{e.LocalAddr()} }

func connect(t *testing.T, from, to *member) (dialled, accepted *Link) {
	t.Helper()
	dialled, err := from.port.Dial(t.Context(), at(to.Endpoint))
	check(t, err)
	return dialled, <-to.links
}

func transfer(t *testing.T, w io.Writer, r io.Reader, size int) {
	t.Helper()
	sent := make([]byte, size)
	for i := range sent {
		sent[i] = byte(i % 251)
	}
	go func() { _, _ = w.Write(sent) }()
	got := make([]byte, size)
	_, err := io.ReadFull(r, got)
	check(t, err)
	if !bytes.Equal(got, sent) {
		t.Fatal("the stream was damaged")
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func wantWithin(t *testing.T, start time.Time, limit time.Duration) {
	t.Helper()
	if took := time.Since(start); took > limit {
		t.Fatalf("took %v, want at most %v", took, limit)
	}
}

// handshake connects without a proof.
func handshake(w world, from *member, proto quicsocket.Protocol, to *member) *quic.Conn {
	return must(quicsocket.Race(w.Context(), from.socket, proto, at(to.Endpoint), func(_ context.Context, conn *quic.Conn, _ int) (*quic.Conn, error) {
		return conn, nil
	}))
}
