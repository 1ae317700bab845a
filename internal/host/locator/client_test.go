package locator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

const roundTrip = 20 * time.Millisecond

var (
	groupKey   = transport.DeriveKey("g", "")
	clientAddr = netip.MustParseAddrPort("10.0.0.1:1")
)

// world is a client, a name service and a network, in virtual time.
type world struct {
	*testing.T
	network *memnet.Network
	client  *Client
	mu      sync.Mutex
	names   map[string]string
}

func simulate(t *testing.T, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, network: memnet.New(1), names: map[string]string{}}
		defer w.network.Close()
		w.network.SetPath(func(_, _ netip.AddrPort) memnet.Path { return memnet.Path{Delay: roundTrip / 2, MTU: 1420} })
		endpoint := must(transport.Listen(transport.Config{Conn: must(w.network.Listen(clientAddr))}))
		defer endpoint.Close()
		w.client = NewClient(endpoint)
		defer w.client.Close()
		w.client.lookup = w.lookup
		test(w)
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (w *world) lookup(ctx context.Context, _, host string) (ips []netip.Addr, err error) {
	if host == "slow.example" {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for ip := range strings.FieldsSeq(w.names[host]) {
		ips = append(ips, netip.MustParseAddr(ip))
	}
	if ips == nil {
		err = &net.DNSError{IsNotFound: true}
	}
	return ips, err
}

// serve starts a server that lists one member, on its own loopback. crash stops it without a word.
func (w *world) serve(ip string) (crash func()) {
	conn := must(w.network.Listen(netip.MustParseAddrPort(ip + ":7400")))
	server := must(call.Listen(transport.Config{Conn: conn}, func(r call.Request) []byte {
		return EncodeReply(&wire.Roster{Roots: []wire.Contact{{Node: 1, Addrs: addrs("127.0.0.1:9")}}, Seen: &r.From}, nil)
	}))
	crash = func() { conn.Close(); server.Close() }
	w.Cleanup(crash)
	return crash
}

// wantAnswer checks which server answers, and how soon.
func (w *world) wantAnswer(url, server string, within time.Duration) {
	w.Helper()
	start := time.Now()
	roster, err := w.client.Call(w.Context(), must(Parse(url)), groupKey, &wire.Register{Op: wire.Look})
	if err != nil || roster.Roots[0].Addrs[0].Addr().String() != server || time.Since(start) > within {
		w.Fatalf("after %v: %+v, %v; want an answer from %s within %v", time.Since(start), roster, err, server, within)
	}
}

func TestAnyListedServerWillDo(t *testing.T) {
	simulate(t, func(w *world) {
		w.names["all.example"] = "192.0.2.1 2001:db8::1 192.0.2.2"
		w.serve("192.0.2.2")
		w.wantAnswer("yoid://all.example/g", "192.0.2.2", 2*roundTrip)
		w.wantAnswer("yoid://all.example/other", "192.0.2.2", roundTrip)
		w.wantAnswer("yoid://slow.example,typo.example,192.0.2.1,192.0.2.2/g", "192.0.2.2", 2*roundTrip)
		if got, err := w.client.Resolve(w.Context(), must(Parse("yoid://slow.example,all.example/g"))); fmt.Sprint(got) != "[192.0.2.1:7400 192.0.2.2:7400]" {
			w.Errorf("resolved to %v, %v", got, err)
		}
	})
}

func TestNamesAreResolvedAgain(t *testing.T) {
	simulate(t, func(w *world) {
		w.names["moving.example"] = "192.0.2.1"
		crash := w.serve("192.0.2.1")
		w.wantAnswer("yoid://moving.example/g", "192.0.2.1", 2*roundTrip)
		crash()
		w.serve("192.0.2.2")
		w.names["moving.example"] = "192.0.2.2"
		w.wantAnswer("yoid://moving.example/g", "192.0.2.2", staleTimeout+7*roundTrip)
	})
}

func TestFailuresNameTheirCause(t *testing.T) {
	simulate(t, func(w *world) {
		w.serve("192.0.2.2")
		w.wantAnswer("yoid://192.0.2.2/g", "192.0.2.2", time.Second) // a pinned call must not share this connection
		for _, c := range [][2]string{
			{"yoid://192.0.2.2/g?key=" + someKey, "not the one in the URL"},
			{"yoid://192.0.2.1/g", "UDP gets through"},
			{"yoid://typo.example/g", "check the URL's spelling"},
			{"yoid://[2001:db8::1]/g", "both IP versions"},
		} {
			start := time.Now()
			_, err := w.client.Call(w.Context(), must(Parse(c[0])), groupKey, &wire.Register{Op: wire.Look})
			if err == nil || !strings.Contains(err.Error(), c[1]) || time.Since(start) > 5*time.Second {
				w.Errorf("%s: after %v: %v", c[0], time.Since(start), err)
			}
		}
	})
}

func TestSurvey(t *testing.T) {
	for nat, want := range map[memnet.NAT]wire.Reach{
		{}: wire.Open,
		{Public: netip.MustParseAddr("198.18.0.1")}:                    wire.Translated,
		{Public: netip.MustParseAddr("198.18.0.1"), RandomPorts: true}: wire.Leaf,
	} {
		simulate(t, func(w *world) {
			w.serve("192.0.2.1")
			w.network.Hide(nat, clientAddr)
			s, err := w.client.Listing(must(Parse("yoid://192.0.2.1/g")), NewRing("g", "", false, wire.ID{})).Survey(w.Context())
			if err != nil || s.Reach != want || s.MTU != 1420 || s.Local != clientAddr || (s.Observed == s.Local) != (want == wire.Open) || len(s.Roster.Roots) != 1 {
				w.Errorf("behind %+v: %+v, %v", nat, s, err)
			}
		})
	}
}

func TestRefusalsSurviveTheWire(t *testing.T) {
	for _, refusal := range []error{ErrDenied, ErrToken, registry.ErrFull} {
		if _, err := DecodeReply(EncodeReply(nil, refusal)); !errors.Is(err, refusal) || !IsRefusal(err) {
			t.Errorf("%v came out as %v", refusal, err)
		}
	}
	if _, err := DecodeReply([]byte{200}); err == nil || !strings.Contains(err.Error(), "version") {
		t.Errorf("an unknown status: %v", err)
	}
}

func FuzzDecodeRequest(f *testing.F) {
	f.Add(EncodeRequest("g", &wire.Register{Op: wire.Refresh, Self: wire.Contact{Node: 1, Addrs: addrs("127.0.0.1:1")}, Sample: []wire.Contact{{Node: 2}}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		name, req, err := DecodeRequest(b)
		if err != nil {
			return
		}
		Localize(req, netip.MustParseAddr("192.0.2.1"))
		for _, a := range req.Self.Addrs {
			if !a.Addr().IsGlobalUnicast() {
				t.Fatalf("kept %v", a)
			}
		}
		if checkName(name) != nil {
			t.Fatalf("took the name %q", name)
		}
	})
}

func FuzzDecodeReply(f *testing.F) {
	f.Add(EncodeReply(&wire.Roster{Roots: []wire.Contact{{Node: 1, Addrs: addrs("[::1]:1")}}, Seen: &clientAddr}, nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		if roster, err := DecodeReply(b); err == nil && (len(roster.Members) > wire.MaxContacts || roster.Seen != nil && !roster.Seen.IsValid()) {
			t.Fatalf("took %+v", roster)
		}
	})
}
