package island

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/host/handoff"
	"github.com/yoidnet/overlay/island/internal/igmp"
	"github.com/yoidnet/overlay/island/internal/lan"
	"github.com/yoidnet/overlay/yoid"
)

// Gateway bridges one LAN into one group.
type Gateway struct {
	cfg     Config
	group   *yoid.Group
	keys    beaconKeys
	bridges []*bridge
	ranges  []*bridge
	listed  map[netip.AddrPort][]*bridge // by the address that the gateways share

	log      *slog.Logger // safe under any lock, unlike cfg.Logger
	closeLog func()

	ctx     context.Context // ends when the gateway closes
	cancel  context.CancelFunc
	workers sync.WaitGroup
	started time.Time

	// Datagrams are forwarded by the goroutines that read them, with these alone.
	port      atomic.Pointer[port] // nil while the interface is not there
	lease     atomic.Int64         // since started: until when the gateway may forward
	tookOver  atomic.Pointer[time.Time]
	neighbors atomic.Pointer[neighbors]
	farHeard  atomic.Int64 // since started: when another site was last heard
	echoes    echoes
	loops     loopGuard
	replies   replies
	warnings  warnings

	// All else is decided by one goroutine, which these feed.
	beacons chan *beacon
	reports chan igmp.Message
	pulsed  chan yoid.Message
	wants   chan yoid.Message

	mu            sync.Mutex // held by that goroutine during each step
	state         State
	problem       string
	election      election
	pulses        pulses
	demand        demand
	subscriptions map[string]*yoid.Subscription
}

// Start bridges cfg.Interface into group, which peer has joined. It returns once
// the gateway forwards, stands by or waits for its interface.
//
// The gateway takes the group's messages, so nothing else may call its Receive.
// Close the gateway before leaving the group. If the LAN has several gateways,
// join with [yoid.GroupConfig.AvoidInterface] set to cfg.Interface.
func Start(peer *yoid.Peer, group *yoid.Group, cfg Config) (*Gateway, error) {
	bridges, err := cfg.parse()
	if err != nil {
		return nil, err
	}
	g := newGateway(peer.ID(), group, cfg, bridges)
	err = g.watchInterface(time.Now())
	if errors.Is(err, lan.ErrMissing) || errors.Is(err, lan.ErrDown) {
		g.noteProblem(err)
		err = nil
	}
	if err == nil {
		err = g.subscribeToGateways(peer.ID())
	}
	if err != nil {
		g.shutDown()
		g.Close()
		return nil, err
	}
	settled := make(chan struct{})
	g.workers.Go(func() { g.run(sync.OnceFunc(func() { close(settled) })) })
	g.workers.Go(g.receiveMessages)
	g.workers.Go(g.releaseHeld)
	<-settled
	return g, nil
}

func newGateway(id yoid.ID, group *yoid.Group, cfg Config, bridges []*bridge) *Gateway {
	log, closeLog := handoff.Logger(cfg.Logger)
	g := &Gateway{
		cfg: cfg, log: log.With("interface", cfg.Interface), closeLog: closeLog,
		group: group, keys: group.ExportKeys(beaconKeyLabel),
		bridges: bridges, listed: map[netip.AddrPort][]*bridge{}, started: time.Now(),
		beacons: make(chan *beacon, 256), reports: make(chan igmp.Message, 4096),
		pulsed: make(chan yoid.Message), wants: make(chan yoid.Message),
		subscriptions: map[string]*yoid.Subscription{},
	}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	for _, b := range bridges {
		if b.isRange {
			g.ranges = append(g.ranges, b)
		} else {
			g.listed[b.shared.addrPort()] = append(g.listed[b.shared.addrPort()], b)
		}
	}
	g.election = election{self: beacon{instance: rand.Uint64(), bridges: digest(bridges), id: id, name: cfg.Name}, rivals: map[uint64]*rival{}}
	g.pulses.pulsers = map[yoid.ID]time.Time{}
	g.farHeard.Store(int64(-farTimeout))
	g.neighbors.Store(new(neighbors))
	g.demand.init(g.follows)
	g.loops.init()
	g.replies.init()
	return g
}

// digest is the same for two gateways that carry the same traffic.
func digest(bridges []*bridge) uint64 {
	var lines []string
	for _, b := range bridges {
		lines = append(lines, fmt.Sprintln(b.local.groups, b.local.port, b.shared.groups, b.shared.port, b.source, b.sends, b.receives))
	}
	slices.Sort(lines)
	sum := sha256.Sum256([]byte(strings.Join(lines, "")))
	return binary.BigEndian.Uint64(sum[:])
}

// Close hands the LAN to a standby, if there is one, and leaves no goroutine.
// The group stays joined. It may be called again, and always returns nil. It
// waits up to 2 s for a log handler that lags.
func (g *Gateway) Close() error {
	g.cancel()
	g.workers.Wait()
	g.closeLog()
	return nil
}

// forwarding reports whether this gateway is the Designated Member. The lease
// stops one whose process has stalled for so long that a standby has taken over.
func (g *Gateway) forwarding(now time.Time) bool { return int64(now.Sub(g.started)) < g.lease.Load() }

// warnings keeps a lasting fault from filling the log.
type warnings struct {
	mu   sync.Mutex
	last map[string]time.Time
}

// warn logs each message at most once a minute.
func (g *Gateway) warn(message string, args ...any) {
	w := &g.warnings
	w.mu.Lock()
	due := time.Since(w.last[message]) > time.Minute
	if due {
		if w.last == nil {
			w.last = map[string]time.Time{}
		}
		w.last[message] = time.Now()
	}
	w.mu.Unlock()
	if due {
		g.log.Warn(message, args...)
	}
}
