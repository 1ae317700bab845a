package rendezvous

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
	"github.com/yoidnet/overlay/yoid"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// world is a network in virtual time. Server n is at 192.0.2.n.
type world struct {
	*testing.T
	network *memnet.Network
	hosts   byte

	mu       sync.Mutex
	side     map[netip.Addr]int // of a partition between servers
	clusters []*cluster
}

func simulate(t *testing.T, test func(w *world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, network: memnet.New(1), side: map[netip.Addr]int{}}
		t.Cleanup(w.network.Close)
		w.network.SetPath(func(from, to netip.AddrPort) memnet.Path {
			w.mu.Lock()
			defer w.mu.Unlock()
			return memnet.Path{Delay: 5 * time.Millisecond, Cut: from.Port() == to.Port() && w.side[from.Addr()] != w.side[to.Addr()]}
		})
		test(w)
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func serverAddr(n int) netip.AddrPort {
	return netip.MustParseAddrPort(fmt.Sprintf("192.0.2.%d:7400", n))
}

type server struct {
	*Server
	crash func() // without a word to anybody
}

func (w *world) serve(n int, cfg Config) server {
	cfg.Conn = must(w.network.Listen(serverAddr(n)))
	s := must(listen(cfg, w.discover))
	crash := func() { cfg.Conn.Close(); s.Close() }
	w.Cleanup(crash)
	return server{s, crash}
}

func (w *world) newAddr() netip.AddrPort {
	w.hosts++
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, w.hosts}), uint16(w.hosts))
}

func (w *world) peer(addr netip.AddrPort) *yoid.Peer {
	peer := must(yoid.NewPeer(yoid.Config{Conn: must(w.network.Listen(addr))}))
	w.Cleanup(func() { peer.Close() })
	return peer
}

func (w *world) join(url string, cfg yoid.GroupConfig) (*yoid.Group, error) {
	return w.peer(w.newAddr()).Join(w.Context(), url, cfg)
}

func (w *world) client() *locator.Client {
	endpoint := must(transport.Listen(transport.Config{Conn: must(w.network.Listen(w.newAddr()))}))
	client := locator.NewClient(endpoint)
	w.Cleanup(func() { client.Close(); endpoint.Close() })
	return client
}

func TestTokenSecretAndPinnedKey(t *testing.T) {
	simulate(t, func(w *world) {
		public, key, _ := ed25519.GenerateKey(nil)
		s := w.serve(1, Config{Token: "t0ken", Key: key})
		url := "yoid://192.0.2.1/g?key=" + s.Key()
		if s.Key() != yoid.ID(public).String() {
			w.Errorf("the key is %s", s.Key())
		}
		must(w.join(url, yoid.GroupConfig{Token: "t0ken"}))
		for _, c := range []struct {
			url  string
			cfg  yoid.GroupConfig
			want error
		}{
			{url, yoid.GroupConfig{}, locator.ErrToken},
			{url, yoid.GroupConfig{Token: "token"}, locator.ErrToken},
			{url, yoid.GroupConfig{Token: "t0ken", Secret: "other"}, yoid.ErrDenied},
			{"yoid://192.0.2.1/g?key=" + yoid.ID{1}.String(), yoid.GroupConfig{Token: "t0ken"}, call.ErrWrongServer},
		} {
			start := time.Now()
			if _, err := w.join(c.url, c.cfg); !errors.Is(err, c.want) || strings.Contains(err.Error(), "t0ken") || time.Since(start) > 20*time.Millisecond {
				w.Errorf("%+v: after %v: %v, want %v", c.cfg, time.Since(start), err, c.want)
			}
		}
		if got, want := s.Stats(), (Stats{Groups: 1, Requests: 4, Denied: 1, BadToken: 2}); !reflect.DeepEqual(got, want) {
			w.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestUnreadableRequestsAreRefused(t *testing.T) {
	simulate(t, func(w *world) {
		s, client, url := w.serve(1, Config{}), w.client(), must(locator.Parse("yoid://192.0.2.1/g"))
		self := wire.Contact{Node: 1}
		bad := [][]byte{
			nil, {200, 'g'}, {1, 'g', 64, 0xff, 0xff, 0xff, 0xff, 0x7f},
			wire.Append([]byte{1, 'g'}, &wire.Ping{}),
			locator.EncodeRequest("\x00cluster", &wire.Register{Op: wire.Join, Self: self}),
			locator.EncodeRequest("g", &wire.Register{Op: 99, Self: self}),
			locator.EncodeRequest("g", &wire.Register{Op: wire.Refresh, Self: self, Sample: make([]wire.Contact, wire.MaxContacts+1)}),
			locator.EncodeRequest("g", &wire.Register{Op: wire.Introduce, Self: self, Sealed: make([]byte, 4000)}),
		}
		for _, request := range bad {
			if _, err := locator.DecodeReply(must(client.Forward(w.Context(), url, transport.DeriveKey("g", ""), request))); err == nil {
				w.Errorf("%.40q was taken", request)
			}
		}
		if got := s.Stats(); got.Malformed != uint64(len(bad)) || got.Groups != 0 {
			w.Errorf("%+v", got)
		}
	})
}

func TestServerPassesOnNoSenselessAddressAndKnocksNoStranger(t *testing.T) {
	simulate(t, func(w *world) {
		w.serve(1, Config{})
		client, url, key := w.client(), must(locator.Parse("yoid://192.0.2.1/g")), transport.DeriveKey("g", "")
		victim := wire.Contact{Node: 2, Addrs: []netip.AddrPort{netip.MustParseAddrPort("10.9.9.9:9")}}
		self := wire.Contact{Node: 1, Addrs: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:22"), netip.MustParseAddrPort("224.0.0.1:1")}}
		must(client.Call(w.Context(), url, key, &wire.Register{Op: wire.Refresh, Self: self, Sample: []wire.Contact{victim}}))
		must(client.Call(w.Context(), url, key, &wire.Register{Op: wire.Introduce, Self: self, Sample: []wire.Contact{victim}, Knock: &wire.Knock{From: self}}))
		// Forward leaves the answer as the server sent it.
		roster := must(locator.DecodeReply(must(client.Forward(w.Context(), url, key, locator.EncodeRequest("g", &wire.Register{Op: wire.Look})))))
		if got := fmt.Sprint(roster.Roots[0].Addrs); got != "[10.0.0.1:22 10.0.0.1:1]" || w.network.Packets(serverAddr(1), victim.Addrs[0]) > 0 {
			w.Errorf("it lists %s, and has sent the stranger %d packets", got, w.network.Packets(serverAddr(1), victim.Addrs[0]))
		}
	})
}

func TestGroupsAreForgotten(t *testing.T) {
	simulate(t, func(w *world) {
		s, crasher := w.serve(1, Config{}), w.peer(w.newAddr())
		must(crasher.Join(w.Context(), "yoid://192.0.2.1/crashes", yoid.GroupConfig{}))
		must(w.join("yoid://192.0.2.1/stays", yoid.GroupConfig{}))
		_ = must(w.join("yoid://192.0.2.1/leaves", yoid.GroupConfig{})).Leave(w.Context())
		crasher.Close()
		before := s.Stats().Groups
		time.Sleep(registry.Lifetime)
		if after := s.Stats().Groups; before != 2 || after != 1 {
			w.Errorf("%d groups, and then %d", before, after)
		}
	})
}

// stuckWriter takes nothing until it is closed.
type stuckWriter chan struct{}

func (w stuckWriter) Write(line []byte) (int, error) {
	<-w
	return len(line), nil
}

func TestABlockedLogHoldsUpNoAnswer(t *testing.T) {
	simulate(t, func(w *world) {
		output := make(stuckWriter)
		defer close(output)
		w.serve(0, Config{Logger: slog.New(slog.NewTextHandler(output, &slog.HandlerOptions{Level: slog.LevelDebug}))})
		began := time.Now()
		if _, err := w.join(via(0, "logged"), yoid.GroupConfig{}); err != nil || time.Since(began) > 100*time.Millisecond {
			w.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}
