package rendezvous

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
	"github.com/yoidnet/overlay/yoid"
)

var clustered = Config{Cluster: ClusterConfig{Listen: "in memory", Secret: "cluster"}}

// discover is the slowest gossip there could be: it never notices a death.
func (w *world) discover(c *cluster, _ ClusterConfig) (func(), error) {
	c.self.name = c.self.addr.String()
	w.clusters = append(w.clusters, c)
	for _, other := range w.clusters {
		c.ring.set(other.self)
		other.ring.set(c.self)
	}
	return func() {}, nil
}

func (w *world) threeServers() []server {
	return []server{w.serve(0, clustered), w.serve(1, clustered), w.serve(2, clustered)}
}

// nameHeldBy returns a group's name whose holders rank as given.
func nameHeldBy(s server, order ...int) string {
	for i := 0; ; i++ {
		holders := s.cluster.ring.holders(fmt.Sprint(i))
		if slices.EqualFunc(holders, order, func(h sibling, n int) bool { return h.addr == serverAddr(n) }) {
			return fmt.Sprint(i)
		}
	}
}

func via(n int, name string) string { return fmt.Sprintf("yoid://%v/%s", serverAddr(n), name) }

func (w *world) wantMembers(g *yoid.Group, want int) {
	w.Helper()
	if got := len(must(g.Members(w.Context()))); got != want {
		w.Errorf("the tree has %d members, want %d", got, want)
	}
}

func TestAnyServerAnswersForAnyGroupWhichTwoHold(t *testing.T) {
	simulate(t, func(w *world) {
		servers := w.threeServers()
		name := nameHeldBy(servers[0], 2, 1, 0)
		for n := range servers {
			w.wantMembers(must(w.join(via(n, name), yoid.GroupConfig{})), n+1)
			if _, err := w.join(via(n, name), yoid.GroupConfig{Secret: "other"}); !errors.Is(err, yoid.ErrDenied) {
				w.Errorf("another secret at server %d: %v", n, err)
			}
		}
		time.Sleep(2 * registry.Lifetime)
		for n, want := range []int{0, 1, 1} {
			if got := servers[n].Stats(); got.Groups != want || len(got.Cluster) != 3 {
				w.Errorf("server %d: %+v", n, got)
			}
		}
	})
}

func TestLosingAHolderFoundsNoSecondTree(t *testing.T) {
	for _, restart := range []bool{false, true} {
		for lost := range 3 {
			t.Run(fmt.Sprint(lost, restart), func(t *testing.T) {
				simulate(t, func(w *world) {
					servers := w.threeServers()
					name := nameHeldBy(servers[0], 0, 1, 2)
					must(w.join(via(lost, name), yoid.GroupConfig{}))
					time.Sleep(3 * time.Second)
					if servers[lost].crash(); restart {
						w.serve(lost, clustered)
					}
					start, asked := time.Now(), (lost+2)%3
					if _, err := w.join(via(asked, name), yoid.GroupConfig{Secret: "other"}); !errors.Is(err, yoid.ErrDenied) {
						w.Errorf("another secret: %v", err)
					}
					w.wantMembers(must(w.join(via(asked, name), yoid.GroupConfig{})), 2)
					if took := time.Since(start); took > forwardTimeout+time.Second/2 {
						w.Errorf("two joins took %v", took)
					}
				})
			})
		}
	}
}

func TestServerCutOffAnswersAloneAndTreesMergeAfterward(t *testing.T) {
	simulate(t, func(w *world) {
		name := nameHeldBy(w.threeServers()[0], 0, 1, 2)
		first := must(w.join(via(0, name), yoid.GroupConfig{}))
		setSide := func(side int) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.side[serverAddr(2).Addr()] = side
		}
		setSide(1)
		w.wantMembers(must(w.join(via(2, name), yoid.GroupConfig{})), 1)
		time.Sleep(time.Minute)
		setSide(0)
		time.Sleep(15 * time.Second)
		w.wantMembers(first, 2)
	})
}

func TestKnockComesFromTheServerThatWasCalled(t *testing.T) {
	simulate(t, func(w *world) {
		name := nameHeldBy(w.threeServers()[0], 2, 0, 1)
		for n := range 2 {
			addr := w.newAddr()
			w.network.Hide(memnet.NAT{Public: netip.AddrFrom4([4]byte{198, 18, 0, byte(n)})}, addr)
			w.wantMembers(must(w.peer(addr).Join(w.Context(), via(n, name), yoid.GroupConfig{})), n+1)
		}
	})
}

func TestStrangerCannotPoseAsAServer(t *testing.T) {
	simulate(t, func(w *world) {
		s, victim := w.serve(0, clustered), netip.MustParseAddrPort("10.9.9.9:9")
		forged := must(cbor.Marshal(envelope{Addr: victim, Sealed: transport.DeriveKey("g", "").Seal(nil)}))
		for i, secret := range []string{"", "guess", clustered.Cluster.Secret} {
			must(w.client().Forward(w.Context(), must(locator.Parse(via(0, "g"))), transport.DeriveKey("\x00cluster", secret), forged))
			if sent := w.network.Packets(serverAddr(0), victim); sent != uint64(i/2) {
				w.Errorf("with the secret %q: %d packets, %+v", secret, sent, s.Stats())
			}
		}
	})
}

func TestHashingIsEvenAndMovesOnlyTheGroupsOfTheLost(t *testing.T) {
	var r ring
	for n := range 5 {
		r.set(sibling{name: serverAddr(n).String()})
	}
	const groups = 5000
	before, shares := map[int]string{}, map[string]int{}
	for i := range groups {
		before[i] = r.holders(fmt.Sprint(i))[0].name
		shares[before[i]]++
	}
	lost := serverAddr(3).String()
	r.remove(lost)
	for i, was := range before {
		if now := r.holders(fmt.Sprint(i))[0].name; now == lost || now != was && was != lost || shares[was] < groups/5*9/10 {
			t.Fatalf("group %d moved from %s to %s; shares %v", i, was, now, shares)
		}
	}
}

func TestBadClusterSettingsNameTheirCure(t *testing.T) {
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	for want, cfg := range map[string]ClusterConfig{
		"no secret":              {Listen: "127.0.0.1:0"},
		"no address to listen":   {Secret: "s"},
		"write host:port":        {Listen: "127.0.0.1:99999", Secret: "s"},
		"a free port":            {Listen: taken.Addr().String(), Secret: "s"},
		"as in 192.0.2.1":        {Listen: "127.0.0.1:0", Secret: "s", Advertise: "127.0.0.1:0"},
		"this host's IP address": {Listen: "127.0.0.1:0", Secret: "s", Advertise: "0.0.0.0"},
	} {
		if _, err := Listen(Config{Listen: "127.0.0.1:0", Cluster: cfg}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", cfg, err, want)
		}
	}
}

func FuzzDecodeMeta(f *testing.F) {
	f.Add(encodeMeta(sibling{addr: serverAddr(1), key: [32]byte{1}}))
	f.Fuzz(func(t *testing.T, meta []byte) {
		if s, ok := decodeMeta("", meta); ok && !slices.Equal(encodeMeta(s), meta) {
			t.Fatalf("%x reads as %+v", meta, s)
		}
	})
}

func FuzzAnswerSibling(f *testing.F) {
	network := memnet.New(1)
	s := must(Listen(Config{Conn: must(network.Listen(serverAddr(0)))}))
	f.Cleanup(func() { s.Close(); network.Close() })
	for op := wire.Join; op <= wire.Introduce; op++ {
		request := locator.EncodeRequest("g", &wire.Register{Op: op, Self: wire.Contact{Node: 1}, Sample: []wire.Contact{{Node: 1}}})
		f.Add(must(cbor.Marshal(envelope{Addr: serverAddr(1), Request: request})))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if _, err := locator.DecodeReply((&cluster{server: s}).answerSibling(body)); errors.Is(err, wire.ErrMalformed) {
			t.Fatalf("its own answer is unreadable: %v", err)
		}
	})
}
