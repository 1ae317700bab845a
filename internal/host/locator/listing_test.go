package locator

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

// table is the state of one server, or of a cluster.
type table struct {
	mu       sync.Mutex
	groups   *registry.Table
	token    string
	requests int
}

func (w *world) serveTable(ips ...string) *table {
	t, started := &table{groups: registry.New(1)}, time.Now()
	for _, ip := range ips {
		conn := must(w.network.Listen(netip.MustParseAddrPort(ip + ":7400")))
		server := must(call.Listen(transport.Config{Conn: conn}, func(r call.Request) []byte {
			t.mu.Lock()
			defer t.mu.Unlock()
			t.requests++
			name, req, _ := DecodeRequest(r.Body)
			if t.token != "" && !r.ProvesToken(req.Token, t.token) {
				return EncodeReply(nil, ErrToken)
			}
			return EncodeReply(t.groups.HandleFrom(time.Since(started), registry.Group{Name: name, Key: r.Group}, req, registry.Caller{}))
		}))
		w.Cleanup(func() { server.Close() })
	}
	return t
}

func (t *table) takeRequests() (n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n, t.requests = t.requests, 0
	return n
}

// caller is a member, as far as servers can tell.
type caller struct {
	*Listing
	w    *world
	node wire.Node
}

func (w *world) caller(node wire.Node, url, secret string) caller {
	u := must(Parse(url))
	return caller{w.client.Listing(u, NewRing(u.Name, secret, false, wire.ID{})), w, node}
}

// released has only the key that it typed.
func (c caller) released() caller {
	c.ring = c.ring[:1]
	return c
}

func (c caller) try(op wire.Op) (*wire.Roster, error) {
	return c.Call(c.w.Context(), &wire.Register{Op: op, Self: wire.Contact{Node: c.node}})
}

// want checks the roots that a call names, and how soon. A Join that names none must found.
func (c caller) want(op wire.Op, within time.Duration, roots ...wire.Node) {
	c.w.Helper()
	start := time.Now()
	roster, err := c.try(op)
	if err != nil || time.Since(start) > within || roster.Found != (op == wire.Join && len(roots) == 0) ||
		!slices.EqualFunc(roster.Roots, roots, func(c wire.Contact, n wire.Node) bool { return c.Node == n }) {
		c.w.Fatalf("after %v: %+v, %v; want the roots %v within %v", time.Since(start), roster, err, roots, within)
	}
}

func (w *world) distance(ip string, roundTripTo time.Duration) {
	far := netip.MustParseAddr(ip)
	w.network.SetPath(func(from, to netip.AddrPort) memnet.Path {
		if from.Addr() == far || to.Addr() == far {
			return memnet.Path{Delay: roundTripTo / 2}
		}
		return memnet.Path{Delay: roundTrip / 2}
	})
}

func TestAFarServerThatKnowsTheGroupIsWaitedFor(t *testing.T) {
	for _, servers := range []string{"192.0.2.1,192.0.2.2", "192.0.2.2,192.0.2.1", "both.example"} {
		simulate(t, func(w *world) {
			w.names["both.example"] = "192.0.2.1 192.0.2.2"
			w.serveTable("192.0.2.1")
			w.serveTable("192.0.2.2")
			w.distance("192.0.2.2", 600*time.Millisecond)
			w.caller(1, "yoid://192.0.2.2/g", "").want(wire.Join, 2*time.Second)
			time.Sleep(2 * linger)
			url := "yoid://" + servers + "/g"
			w.caller(2, url, "").want(wire.Look, 2*time.Second, 1)
			time.Sleep(2 * linger)
			if _, err := w.caller(3, url, "wrong").try(wire.Join); !errors.Is(err, ErrDenied) {
				w.Errorf("a wrong secret: %v", err)
			}
			w.caller(2, "yoid://192.0.2.1/g", "").want(wire.Look, time.Second) // not denied: the stranger has let go of the name
			w.caller(2, url, "").want(wire.Join, 2*time.Second, 1)
		})
	}
}

func TestADeadServerCostsLittle(t *testing.T) {
	simulate(t, func(w *world) {
		const url = "yoid://192.0.2.9,192.0.2.1/g"
		w.serveTable("192.0.2.1")
		root, second := w.caller(1, url, ""), w.caller(2, url, "")
		root.want(wire.Join, 2*roundTrip+patience)
		second.want(wire.Join, 2*roundTrip+grace, 1)
		second.want(wire.Leave, 2*roundTrip+grace)
		root.want(wire.Refresh, 2*roundTrip+grace)

		w.serveTable("192.0.2.9")
		time.Sleep(10 * time.Second)
		root.want(wire.Refresh, 2*roundTrip)
		w.caller(3, "yoid://192.0.2.9/g", "").want(wire.Join, 2*roundTrip, 1)
	})
}

// dualStack passes for a socket of both IP versions.
type dualStack struct{ net.PacketConn }

func (dualStack) LocalAddr() net.Addr { return &net.UDPAddr{IP: net.IPv6unspecified, Port: 2} }

func TestOneHostWithBothIPVersionsIsOneServer(t *testing.T) {
	simulate(t, func(w *world) {
		w.client.socket = quicsocket.Of(must(transport.Listen(transport.Config{Conn: dualStack{must(w.network.Listen(netip.MustParseAddrPort("10.0.0.2:2")))}})))
		defer w.client.socket.Close()
		w.names["dual.example"], w.names["more.example"] = "192.0.2.1 2001:db8::1", "192.0.2.1 2001:db8::1 192.0.2.2"
		if dual, more := w.client.serversOf(w.Context(), "dual.example:1"), w.client.serversOf(w.Context(), "more.example:1"); len(dual) != 1 || len(more) != 3 {
			w.Errorf("got %v and %v", dual, more)
		}
	})
}

func TestAClusterIsToldOnce(t *testing.T) {
	simulate(t, func(w *world) {
		cluster, apart := w.serveTable("192.0.2.1", "192.0.2.2", "192.0.2.3"), w.serveTable("192.0.2.4")
		w.distance("192.0.2.4", 2*roundTrip)
		root := w.caller(1, "yoid://192.0.2.1,192.0.2.2,192.0.2.3,192.0.2.4/g", "")
		root.want(wire.Join, 6*roundTrip)
		cluster.takeRequests()
		apart.takeRequests()
		const refreshes = 12
		for range refreshes {
			time.Sleep(10 * time.Second)
			root.want(wire.Refresh, 4*roundTrip)
		}
		// Once a minute all three are told.
		if shared, alone := cluster.takeRequests(), apart.takeRequests(); shared != refreshes+2*2 || alone != refreshes {
			w.Errorf("%d refreshes took %d requests at the cluster, and %d at the other server", refreshes, shared, alone)
		}
	})
}

func TestOfTwoWhoEachCameFirstOneFounds(t *testing.T) {
	simulate(t, func(w *world) {
		w.serveTable("192.0.2.1")
		w.serveTable("192.0.2.2")
		w.caller(1, "yoid://192.0.2.1/g", "").want(wire.Join, time.Second)
		w.caller(2, "yoid://192.0.2.2/g", "").want(wire.Join, time.Second)
		lesser, greater := w.caller(1, "yoid://192.0.2.1,192.0.2.2/g", ""), w.caller(2, "yoid://192.0.2.1,192.0.2.2/g", "")
		lesser.asked.Store(true)
		greater.asked.Store(true)
		greater.want(wire.Join, time.Second, 1)
		lesser.want(wire.Join, time.Second, 2)
		greater.want(wire.Join, time.Second)
		lesser.want(wire.Join, time.Second, 2)
	})
}

func TestARingFindsAReleasedGroupOfEitherForm(t *testing.T) {
	const server = "yoid://192.0.2.1/"
	for _, c := range [][4]string{
		{composed, "", decomposed, ""},
		{decomposed, "", composed, ""},
		{"g", decomposed, "g", composed},
		{decomposed, composed, composed, decomposed},
		{composed, "", composed, ""},
	} {
		simulate(t, func(w *world) {
			w.serveTable("192.0.2.1")
			old, newcomer := w.caller(9, server+c[0], c[1]).released(), w.caller(2, server+c[2], c[3])
			old.want(wire.Join, time.Second)
			if _, err := w.caller(3, server+c[2], "wrong").try(wire.Join); !errors.Is(err, ErrDenied) {
				w.Errorf("%+q with a wrong secret: %v", c, err)
			}
			if newcomer.want(wire.Join, time.Second, 9); newcomer.Spoken().Public() != old.Spoken().Public() {
				w.Errorf("%+q: the newcomer would sign under a key that the root lacks", c)
			}
			if roster := must(w.caller(4, server+c[2], c[3]).released().try(wire.Look)); indexOf(roster.Members, 2) < 0 {
				w.Errorf("%+q: the newcomer is not listed as it typed: %+v", c, roster)
			}
		})
	}
}

func TestReleasedGroupsOfBothFormsGoOn(t *testing.T) {
	simulate(t, func(w *world) {
		w.serveTable("192.0.2.1")
		w.caller(1, "yoid://192.0.2.1/"+composed, "").released().want(wire.Join, time.Second)
		w.caller(2, "yoid://192.0.2.1/"+decomposed, "").released().want(wire.Join, time.Second)
		w.caller(3, "yoid://192.0.2.1/"+decomposed, "").want(wire.Join, time.Second, 2)
	})
}

func TestATokenPassesInEitherForm(t *testing.T) {
	simulate(t, func(w *world) {
		server := w.serveTable("192.0.2.1")
		server.token = decomposed
		for token, want := range map[string]error{composed: nil, decomposed: nil, "cafe": ErrToken} {
			c := w.caller(1, "yoid://192.0.2.1/g", "")
			c.url.Token = token
			if _, err := c.try(wire.Look); !errors.Is(err, want) {
				w.Errorf("%+q: %v", token, err)
			}
		}
	})
}

func TestAMergedRosterDoesNotDependOnWhoWasFaster(t *testing.T) {
	inside, outside := netip.MustParseAddrPort("10.0.0.1:1"), netip.MustParseAddrPort("198.18.0.1:1")
	got := answers{
		{roster: &wire.Roster{Seen: &inside, Young: time.Second, Members: []wire.Contact{{Node: 1}, {Node: 2}}}},
		{roster: &wire.Roster{Seen: &outside, Roots: []wire.Contact{{Node: 1}}, Members: []wire.Contact{{Node: 2, Reach: wire.Leaf}}}},
	}
	for range 2 {
		slices.Reverse(got)
		if r := got.merge(false); *r.Seen != outside || r.Young != time.Second || len(r.Roots) != 1 || len(r.Members) != 1 || r.Members[0].Reach != wire.Leaf {
			t.Errorf("got %+v", r)
		}
	}
}
