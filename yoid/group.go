package yoid

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/engine"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/host/payload"
	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/transport"
)

// Group is a peer's membership of one group, from Join until Leave or Close.
type Group struct {
	peer    *Peer
	address locator.URL
	cfg     GroupConfig
	log     *slog.Logger
	outside bool // the group of a Publisher
	muted   bool // another peer is the Source

	ctx     context.Context // ends when the group closes, or the socket fails
	cancel  context.CancelCauseFunc
	workers sync.WaitGroup // added to under mu, while not closed
	inbox   inbox

	// The engine has no goroutine of its own. Whoever has an event for it, the
	// application, a link or the timer, runs a step between lock and unlock.
	mu       sync.Mutex
	engine   *engine.Engine
	services *engine.Services
	step     *service.Step
	listing  *locator.Listing
	port     *transport.Port
	uptime   uptime
	now      clock.Time // of the step in progress
	timer    *time.Timer
	timerAt  clock.Time
	links    map[wire.Link]*link
	waiters  []*waiter
	watchers []*watcher
	censuses censusQueue
	outbox   outbox
	story    story
	calls    calls
	where    whereabouts

	subscriptions map[string][]*Subscription
	priorities    map[string]int8
	unread        uint64 // datagrams that subscriptions dropped
	counters      Stats

	desertions int // times that a Publisher found nobody

	joined, leaving, left, closed bool
}

func newGroup(p *Peer, address locator.URL, cfg GroupConfig) *Group {
	g := &Group{
		peer: p, address: address, cfg: cfg, log: p.log.With("group", address.Name),
		uptime: startUptime(), timerAt: clock.Never, links: map[wire.Link]*link{},
		subscriptions: map[string][]*Subscription{}, priorities: map[string]int8{},
		counters: Stats{Switches: map[string]uint64{}},
	}
	g.muted = cfg.Source != ID{} && cfg.Source != p.ID()
	g.inbox.readable = make(chan struct{}, 1)
	g.ctx, g.cancel = context.WithCancelCause(p.endpoint.Working())
	return g
}

// lock begins a step, unless the group is closed.
func (g *Group) lock() bool {
	g.mu.Lock()
	if g.over() {
		g.mu.Unlock()
		return false
	}
	g.beginStep()
	return true
}

func (g *Group) beginStep() {
	if g.now = g.uptime.read(g.engine); g.engine != nil {
		g.step = g.engine.Step(g.now)
	}
}

// over reports, under the lock, whether the group is closed. It is so from the
// moment that the socket fails: the engine would take the end of its links for
// the end of its neighbours, and report success to a Flush.
func (g *Group) over() bool {
	if g.ctx.Err() != nil {
		g.shut()
	}
	return g.closed
}

// closedErr is what a call returns once lock has failed or g.ctx has ended.
func (g *Group) closedErr() error { return closedBy(context.Cause(g.ctx)) }

// Err returns nil unless the peer's socket has failed for good. That closes all
// of the peer's groups, whose calls then return this error. It names the cause,
// and matches [ErrClosed]. Err never waits, so it suits a health check.
func (g *Group) Err() error { return g.peer.failure() }

// unlock ends a step: it wakes those whose wait is over, and sets the timer.
func (g *Group) unlock() {
	defer g.mu.Unlock()
	if g.closed {
		return
	}
	g.engine.Apply()
	if g.outbox.count > 0 && !g.writerComing() { // its link has closed
		g.publishStaged()
	}
	if g.inbox.waiting > 0 && g.services.Messages.Readable(g.step) {
		signal(g.inbox.readable)
	}
	g.waiters = slices.DeleteFunc(g.waiters, (*waiter).release)
	if at := g.engine.Deadline(); at < g.timerAt {
		g.timerAt = at
		g.timer.Reset(at - g.now)
	}
}

func (g *Group) tick() {
	if !g.lock() {
		return
	}
	defer g.unlock()
	g.timerAt = clock.Never
	if g.inbox.progressed.Swap(false) {
		g.services.Messages.Attend(g.step)
	}
	g.engine.Tick(g.now)
	g.pruneWatchers()
}

type waiter struct {
	ready func() bool
	woken chan struct{}
}

func (w *waiter) release() bool {
	ready := w.ready()
	if ready {
		close(w.woken)
	}
	return ready
}

// await suspends the caller's step until ready is true. The caller holds the
// lock afterwards whatever the outcome, but may use the engine only on success.
func (g *Group) await(ctx context.Context, ready func() bool) error {
	for g.engine.Apply(); !ready(); {
		if err := ctx.Err(); err != nil {
			return err
		}
		w := &waiter{ready: ready, woken: make(chan struct{})}
		g.waiters = append(g.waiters, w)
		g.unlock()
		select {
		case <-w.woken:
		case <-ctx.Done():
		case <-g.ctx.Done():
		}
		g.mu.Lock()
		if g.over() {
			return g.closedErr()
		}
		g.beginStep()
		g.waiters = slices.DeleteFunc(g.waiters, func(other *waiter) bool { return other == w })
	}
	return nil
}

// signal wakes the receiver of a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// shut is the part of close that needs the lock.
func (g *Group) shut() {
	if g.closed {
		return
	}
	reason := transport.Abrupt
	if g.engine != nil && !g.services.Messages.Status(g.step).Relays {
		reason = transport.Graceful // or senders would wait for orphans that it does not have
	}
	for _, k := range g.links {
		k.close(reason)
	}
	if g.timer != nil {
		g.timer.Stop()
	}
	payload.Put(g.outbox.staged)
	g.closed, g.engine, g.services, g.step, g.waiters, g.outbox = true, nil, nil, nil, nil, outbox{}
	g.cancel(ErrClosed)
}

// close ends the membership at once, and waits for its goroutines. Calls may overlap.
func (g *Group) close() {
	g.mu.Lock()
	g.shut()
	port := g.port
	g.mu.Unlock()

	g.inbox.close()
	quicsocket.Of(g.peer.endpoint).UDP.AwaitClosing(func() {
		if port != nil {
			port.Close()
		}
		g.workers.Wait()
	})
	g.peer.remove(g)
}
