package rendezvous

import (
	"context"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
)

const (
	defaultClusterPort = 7946
	// rejoinInterval heals a partition: memberlist forgets the dead and never looks again.
	rejoinInterval = 2 * time.Second
	// forgetAfter ends the search for a server that was learned by gossip alone.
	forgetAfter = 24 * time.Hour
	// firstJoinPatience is how long a starting server holds its answers back, so as
	// not to found groups that the others know.
	firstJoinPatience = time.Second
	gossipKeyRounds   = 250_000
)

// gossip learns from memberlist which servers are alive.
type gossip struct {
	cluster *cluster
	log     *slog.Logger
	list    *memberlist.Memberlist
	meta    []byte
	seeds   []string

	ctx     context.Context
	workers sync.WaitGroup

	mu      sync.Mutex
	lost    map[string]time.Time // since then
	joining map[string]bool
	warned  map[string]bool // of a failure to join, since the last success
}

func newGossip(c *cluster) *gossip {
	return &gossip{cluster: c, log: c.server.log, lost: map[string]time.Time{}, joining: map[string]bool{}, warned: map[string]bool{}}
}

func startGossip(c *cluster, cfg ClusterConfig) (stop func(), err error) {
	g := newGossip(c)
	for _, seed := range cfg.Join {
		if seed = strings.TrimSpace(seed); seed != "" {
			g.seeds = append(g.seeds, withPort(seed, defaultClusterPort))
		}
	}
	config, err := g.configure(cfg)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	g.ctx = ctx
	if g.list, err = memberlist.Create(config); err != nil {
		cancel()
		_ = config.Transport.Shutdown()
		return nil, fmt.Errorf("cannot start the cluster: %w", err)
	}
	select {
	case <-g.joinMissing():
	case <-time.After(firstJoinPatience):
	}
	g.workers.Go(g.keepJoining)
	return func() {
		cancel()
		_ = g.list.Leave(time.Second) // the others notice by themselves too
		endList(g.list, config)
		g.workers.Wait()
	}, nil
}

// endList shuts memberlist down, and outwaits a probe that may be under way:
// that one cannot be stopped or watched, and ends at its deadline.
func endList(list *memberlist.Memberlist, config *memberlist.Config) {
	_ = list.Shutdown()
	time.Sleep(config.ProbeInterval * time.Duration(1+list.GetHealthScore()))
}

func withPort(address string, port uint16) string {
	if _, _, err := net.SplitHostPort(address); err == nil {
		return address
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(int(port)))
}

func gossipKey(secret string) ([]byte, error) {
	return pbkdf2.Key(sha256.New, secret, []byte("yoid cluster gossip"), gossipKeyRounds, 32)
}

// gossipKeyring encrypts under the secret as typed, which is all that a server of
// the first release has, and decrypts under any of its spellings.
func gossipKeyring(secret string) (*memberlist.Keyring, error) {
	var keys [][]byte
	for _, spelling := range locator.Spellings(secret) {
		key, err := gossipKey(spelling)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return memberlist.NewKeyring(keys, keys[0])
}

func (g *gossip) configure(cfg ClusterConfig) (*memberlist.Config, error) {
	keyring, err := gossipKeyring(cfg.Secret)
	if err != nil {
		return nil, err
	}
	bind, err := net.ResolveTCPAddr("tcp", withPort(cfg.Listen, defaultClusterPort))
	if err != nil {
		return nil, fmt.Errorf("the cluster cannot listen on %q: write host:port, such as :7946 (%w)", cfg.Listen, err)
	}
	if bind.IP == nil {
		bind.IP = net.IPv4zero // Go opens it to IPv6 as well
	}
	logger := log.New(debugWriter{g.log}, "", 0)
	sockets, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{BindAddrs: []string{bind.IP.String()}, BindPort: bind.Port, Logger: logger})
	if err != nil {
		return nil, fmt.Errorf("the cluster cannot listen on %s: use an address of this host and a free port (%w)", cfg.Listen, err)
	}
	bind.Port = sockets.GetAutoBindPort()
	self, err := g.advertised(cfg.Advertise, bind.AddrPort())
	if err != nil {
		_ = sockets.Shutdown()
		return nil, err
	}
	c := g.cluster
	c.self.name = self.String()
	if cfg.Advertise != "" || c.self.addr.Addr().IsUnspecified() {
		c.self.addr = netip.AddrPortFrom(self.Addr(), c.self.addr.Port())
	}
	g.meta = encodeMeta(c.self)

	config := memberlist.DefaultLANConfig()
	config.Name, config.AdvertiseAddr, config.AdvertisePort = c.self.name, self.Addr().String(), int(self.Port())
	config.Transport, config.Logger, config.Keyring = newScreen(sockets), logger, keyring
	config.Delegate, config.Events = g, g
	config.TCPTimeout = 3 * time.Second
	config.AwarenessMaxMultiplier = 3 // so that Close waits at most 3 s for a probe
	config.UDPBufferSize = 1200       // fits a tunnel
	// Only this exchange tells a server of the others if it has no seeds, and
	// restarts before they miss it. The state is some 100 bytes a server.
	config.PushPullInterval = rejoinInterval
	return config, nil
}

// advertised picks the address that other servers are told.
func (g *gossip) advertised(given string, bound netip.AddrPort) (netip.AddrPort, error) {
	if given = strings.TrimSpace(given); given != "" {
		addr, err := netip.ParseAddrPort(withPort(given, bound.Port()))
		if err != nil || addr.Port() == 0 || !addr.Addr().IsGlobalUnicast() && !addr.Addr().IsLoopback() {
			return addr, fmt.Errorf("the cluster cannot advertise %q: give this host's IP address, as in 192.0.2.1 or 192.0.2.1:7946", given)
		}
		return addr, nil
	}
	if ip := bound.Addr().Unmap(); !ip.IsUnspecified() {
		return netip.AddrPortFrom(ip, bound.Port()), nil
	}
	var toward netip.AddrPort
	for _, seed := range g.seeds {
		if addr, err := net.ResolveUDPAddr("udp", seed); err == nil {
			toward = addr.AddrPort()
			break
		}
	}
	if own := g.cluster.server.socket.UDP.Addrs(toward); len(own) > 0 {
		return netip.AddrPortFrom(own[0].Addr(), bound.Port()), nil
	}
	return bound, errors.New("the cluster finds no address of this host to advertise: give one")
}

func (g *gossip) keepJoining() {
	ticker := time.NewTicker(rejoinInterval)
	defer ticker.Stop()
	for {
		select {
		case <-g.ctx.Done():
			return
		case <-ticker.C:
			g.joinMissing()
		}
	}
}

// joinMissing calls, side by side, every server that ought to be there and is
// not. The channel is closed when all have answered or failed.
func (g *gossip) joinMissing() <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	wanted := slices.Clone(g.seeds)
	for name, since := range g.lost {
		if wanted = append(wanted, name); time.Since(since) > forgetAfter {
			delete(g.lost, name)
			delete(g.warned, name)
		}
	}
	var calls sync.WaitGroup
	for _, server := range wanted {
		if !g.joining[server] {
			g.joining[server] = true
			calls.Go(func() { g.report(server, g.join(server)) })
		}
	}
	done := make(chan struct{})
	g.workers.Go(func() {
		calls.Wait()
		close(done)
	})
	return done
}

// join resolves the name each time, since it may stand for several servers.
func (g *gossip) join(server string) error {
	host, port, _ := net.SplitHostPort(server)
	ips, err := net.DefaultResolver.LookupNetIP(g.ctx, "ip", host)
	for _, ip := range ips {
		name := net.JoinHostPort(ip.Unmap().String(), port)
		if g.ctx.Err() == nil && !slices.Contains(g.cluster.ring.names(), name) {
			_, failure := g.list.Join([]string{name})
			err = errors.Join(err, failure)
		}
	}
	return err
}

func (g *gossip) report(server string, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.joining, server)
	if err != nil && !g.warned[server] && g.ctx.Err() == nil {
		g.log.Warn("cannot join a server of the cluster, and will keep trying: check that it runs and has the same secret",
			"server", server, "error", strings.Join(strings.Fields(err.Error()), " "))
	}
	g.warned[server] = err != nil
}

// A server's metadata is the protocol's version, its key, and the port and IP
// address at which it takes calls.
const metaHeader = 1 + 32 + 2

func encodeMeta(s sibling) []byte {
	meta := binary.BigEndian.AppendUint16(append([]byte{wire.Version}, s.key[:]...), s.addr.Port())
	return append(meta, s.addr.Addr().AsSlice()...)
}

func decodeMeta(name string, meta []byte) (sibling, bool) {
	if len(meta) < metaHeader || meta[0] != wire.Version {
		return sibling{}, false
	}
	ip, ok := netip.AddrFromSlice(meta[metaHeader:])
	return sibling{name, netip.AddrPortFrom(ip, binary.BigEndian.Uint16(meta[metaHeader-2:])), [32]byte(meta[1:])}, ok
}

// The methods of memberlist's Delegate and EventDelegate.

func (g *gossip) NodeMeta(int) []byte             { return g.meta }
func (g *gossip) NotifyMsg([]byte)                {}
func (g *gossip) GetBroadcasts(_, _ int) [][]byte { return nil }
func (g *gossip) LocalState(bool) []byte          { return nil }
func (g *gossip) MergeRemoteState([]byte, bool)   {}
func (g *gossip) NotifyUpdate(n *memberlist.Node) { g.NotifyJoin(n) }

func (g *gossip) NotifyJoin(n *memberlist.Node) {
	s, ok := decodeMeta(n.Name, n.Meta)
	if !ok {
		g.log.Warn("a server of the cluster speaks another version, and is not used", "server", n.Name)
		g.cluster.ring.remove(n.Name)
		return
	}
	if g.cluster.ring.set(s) {
		g.log.Info("server joined the cluster", "server", n.Name, "servers", len(g.cluster.ring.all()))
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.lost, n.Name)
}

func (g *gossip) NotifyLeave(n *memberlist.Node) {
	if n.Name == g.cluster.self.name || !g.cluster.ring.remove(n.Name) {
		return
	}
	g.log.Info("server left the cluster", "server", n.Name, "servers", len(g.cluster.ring.all()))
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lost[n.Name] = time.Now()
}

// debugWriter takes memberlist's log, in which any stranger's packet is an error.
type debugWriter struct{ log *slog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	w.log.Debug("gossip", "says", strings.TrimSpace(string(line)))
	return len(line), nil
}
