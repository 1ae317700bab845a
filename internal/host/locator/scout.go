package locator

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// clusterScout finds out, in a member's first Join, which servers are a cluster,
// which no server says. The nearest is told first. Another that then lists the
// member shares its table, and need not be told anything.
type clusterScout struct {
	listing *Listing
	choose  sync.Once
	told    chan struct{} // closed once first is set
	first   answer
	stopped atomic.Bool
}

// stop is called before the member acts on an answer. From then on a root may
// vouch for it at any server, so being listed proves nothing.
func (s *clusterScout) stop() { s.stopped.Store(true) }

// join returns nil for a server that need not be asked.
func (s *clusterScout) join(ctx context.Context, server string, req *wire.Register) answers {
	l, servers := s.listing, []string{server}
	if err := l.client.connect(ctx, l.at(servers, l.ring[0])); err != nil {
		return answers{{err: err}}
	}
	nearest := false
	if s.choose.Do(func() { nearest = true }); nearest {
		defer close(s.told)
		got := l.ask(ctx, servers, req)
		s.first = got[max(slices.IndexFunc(got, answer.admitted), 0)]
		return got
	}
	select {
	case <-s.told:
		if s.sharesTable(ctx, servers, req) {
			l.servers.noteShared(s.first.servers[0], server)
			return nil
		}
	case <-time.After(patience): // the nearest may just have died
	}
	return l.ask(ctx, servers, req)
}

func (s *clusterScout) sharesTable(ctx context.Context, servers []string, req *wire.Register) bool {
	return s.first.admitted() && !s.stopped.Load() &&
		s.listing.askOnce(ctx, servers, s.first.key, withOp(req, wire.Look)).lists(req.Self.Node) && !s.stopped.Load()
}
