package locator

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// How long the other servers are waited for, once one has replied. Both are choices.
const (
	// grace applies when little depends on them. It is what a dead server adds to a join.
	grace = 150 * time.Millisecond
	// patience applies when they may be the only ones to know the group. It covers
	// a handshake around the world with one lost packet, and is renewed for a
	// server that has completed its handshake.
	patience = 750 * time.Millisecond
)

// poll is one request on its way to all servers. A goroutine for each does the
// asking, while the caller decides how long to wait.
type poll struct {
	listing *Listing
	req     *wire.Register
	cluster []string      // the servers of which one is enough
	scout   *clusterScout // only in a member's first Join
	visits  sync.WaitGroup
	changed chan struct{}

	mu      sync.Mutex
	seen    []string // a server may be reached by two of the URL's names
	pending []string
	got     answers
}

// poll returns the answers that came in time.
func (l *Listing) poll(ctx context.Context, req *wire.Register, firstJoin bool) answers {
	p := &poll{listing: l, req: req, cluster: l.servers.clusterFor(req.Op == wire.Refresh), changed: make(chan struct{}, 1)}
	if firstJoin {
		p.scout = &clusterScout{listing: l, told: make(chan struct{})}
		defer p.scout.stop()
	}
	done := make(chan struct{})
	if !l.client.spawn(func() { defer close(done); p.run(ctx) }) {
		return answers{{err: errClosed}}
	}
	p.wait(done)
	got, _ := p.state()
	if req.Op == wire.Join {
		l.retract(ctx, req, got)
	}
	return got
}

func (p *poll) run(ctx context.Context) {
	names := p.listing.url.Servers
	p.update(func() { p.pending = slices.Clone(names) })
	sideBySide(len(names), func(i int) {
		servers := p.listing.client.serversOf(ctx, names[i])
		p.update(func() {
			p.settle(names[i])
			for _, server := range servers {
				p.start(ctx, server)
			}
		})
	})
	p.visits.Wait()
}

// start begins the visit to a server or its cluster, unless it has begun. It needs p.mu.
func (p *poll) start(ctx context.Context, server string) {
	if slices.Contains(p.seen, server) {
		return
	}
	servers := []string{server}
	if slices.Contains(p.cluster, server) {
		servers = p.cluster
	}
	p.seen, p.pending = append(p.seen, servers...), append(p.pending, server)
	p.visits.Go(func() {
		got := p.visit(ctx, servers)
		for _, s := range servers {
			p.listing.servers.noteReply(s, got == nil || got.any(answer.replied))
		}
		p.update(func() {
			p.got = append(p.got, got...)
			p.settle(server)
		})
	})
}

// visit returns nil for a server that shares the table of one that was asked.
func (p *poll) visit(ctx context.Context, servers []string) answers {
	l := p.listing
	if p.scout != nil {
		return p.scout.join(ctx, servers[0], p.req)
	}
	if at := slices.IndexFunc(servers, l.connected); at >= 0 && len(servers) > 1 {
		if got := l.ask(ctx, servers[at:at+1], p.req); got.any(answer.replied) {
			return got
		}
	}
	return l.ask(ctx, servers, p.req)
}

// settle takes one mention of a name or server off the pending list. It needs p.mu.
func (p *poll) settle(server string) {
	at := slices.Index(p.pending, server)
	p.pending = slices.Delete(p.pending, at, at+1)
}

func (p *poll) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

func (p *poll) state() (got answers, pending []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.got), slices.Clone(p.pending)
}

// wait returns when all visits are done, or the rest are not worth waiting for.
func (p *poll) wait(done <-chan struct{}) {
	var since time.Time // the first reply, or the last renewal of patience
	for {
		var expired <-chan time.Time
		got, pending := p.state()
		if got.any(answer.replied) {
			if since.IsZero() {
				since = time.Now()
			}
			expired = time.After(p.allowance(got, pending) - time.Since(since))
		}
		select {
		case <-done:
			return
		case <-p.changed:
		case <-expired:
			if p.allowance(got, pending) == grace || !slices.ContainsFunc(pending, p.listing.connected) {
				return
			}
			since = time.Now()
		}
	}
}

func (p *poll) allowance(got answers, pending []string) time.Duration {
	seeking := p.req.Op == wire.Join || p.req.Op == wire.Look
	if seeking && !got.any(answer.namesRoot) || !seeking && slices.ContainsFunc(pending, p.listing.servers.answers) {
		return patience
	}
	return grace
}
