package yoid

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/transport"
)

// Peer is an identity and a UDP socket. It can be in many groups.
type Peer struct {
	cfg        Config
	keyGiven   bool         // so another peer may have a copy
	log        *slog.Logger // safe under any lock, unlike cfg.Logger
	endpoint   *transport.Endpoint
	rendezvous *locator.Client
	advertised []locator.Advertisement
	telemetry  telemetry

	mu     sync.Mutex
	groups map[*Group]struct{}
	closed bool
}

// NewPeer opens a peer's socket. It contacts nobody until Join.
func NewPeer(cfg Config) (*Peer, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	advertised, err := locator.ParseAdvertised(cfg.Advertise)
	if err != nil {
		return nil, err
	}
	keyGiven := cfg.Key != nil
	if !keyGiven {
		_, cfg.Key, _ = ed25519.GenerateKey(nil) // never fails
	}
	endpoint, err := transport.Listen(transport.Config{
		Listen: cfg.Listen, Conn: cfg.Conn, Key: cfg.Key, DSCP: cfg.DSCP, Logger: cfg.Logger, MaxLanes: cfg.MaxLanes,
	})
	if err != nil {
		return nil, err
	}
	p := &Peer{cfg: cfg, keyGiven: keyGiven, log: quicsocket.Of(endpoint).Logger(), endpoint: endpoint, rendezvous: locator.NewClient(endpoint), advertised: advertised, groups: map[*Group]struct{}{}}
	context.AfterFunc(endpoint.Working(), p.closeGroups)
	if err := p.startTelemetry(); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// ID returns the name that other members know this peer by.
func (p *Peer) ID() ID { return p.endpoint.PublicKey() }

// Join enters the group at url, such as yoid://host/name, and creates it if
// need be. Every message sent after Join has returned will be received.
//
// A rendezvous that does not answer is waited for until ctx's deadline, or for
// 9 s if it has none. ctx has no effect on the group once Join has returned.
//
// A peer is in a group once at a time, and tells groups apart by name and secret,
// whatever their rendezvous.
func (p *Peer) Join(ctx context.Context, url string, cfg GroupConfig) (*Group, error) {
	address, err := locator.Parse(url)
	if err != nil {
		return nil, err
	}
	g, err := p.join(ctx, address, cfg, false)
	if err != nil {
		return nil, fmt.Errorf("cannot join %v: %w", address, err)
	}
	return g, nil
}

func (p *Peer) join(ctx context.Context, address locator.URL, cfg GroupConfig, outside bool) (*Group, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := p.failure(); err != nil {
		return nil, err
	}
	address.Token = cfg.Token
	g := newGroup(p, address, cfg)
	added := p.add(g)
	if !added {
		return nil, closedBy(context.Cause(p.endpoint.Working()))
	}
	err = p.telemetry.traceJoin(ctx, g.step, g.story, func(ctx context.Context) error { return g.join(ctx, address, cfg, outside) })
	if err != nil {
		g.close()
		return nil, cmp.Or(p.failure(), err)
	}
	return g, nil
}

// failure is nil unless the socket has failed for good.
func (p *Peer) failure() error {
	if err := context.Cause(p.endpoint.Working()); err != nil {
		return closedBy(err)
	}
	return nil
}

func (p *Peer) add(g *Group) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.groups[g] = struct{}{}
	}
	return !p.closed
}

func (p *Peer) remove(g *Group) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.groups, g)
}

// Close drops out of all groups at once and leaves no goroutine. Its children
// repair their trees as after a crash, and messages that have not left this peer
// are lost with it: call [Group.Leave] or [Group.Flush] first.
//
// It waits up to 2 s each for a log handler and a provider that lag. A call of
// theirs that outlasts this keeps its goroutine until it returns.
func (p *Peer) Close() error {
	p.closeGroups()
	p.telemetry.stop()
	p.awaitClosing(p.rendezvous.Close)
	return p.endpoint.Close()
}

// awaitClosing runs wait, and keeps a socket whose writes block from holding it up.
func (p *Peer) awaitClosing(wait func()) { quicsocket.Of(p.endpoint).UDP.AwaitClosing(wait) }

func (p *Peer) closeGroups() {
	p.mu.Lock()
	p.closed = true
	groups := slices.Collect(maps.Keys(p.groups))
	p.mu.Unlock()
	var closing sync.WaitGroup
	for _, g := range groups {
		closing.Go(g.close)
	}
	closing.Wait()
}
