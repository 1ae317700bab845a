package yoid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// whereabouts keeps the addresses that a member gives to others up to date.
type whereabouts struct {
	locator.Whereabouts
	node   wire.Node
	toward netip.AddrPort // a server, the route to which picks the best address
}

func (w *whereabouts) self() wire.Contact { return w.Contact(w.node) }

func (g *Group) locate(ctx context.Context) (w whereabouts, err error) {
	servers, err := g.peer.rendezvous.Resolve(ctx, g.address)
	if err != nil {
		return w, err
	}
	w.node, w.toward = wire.Node(rand.Uint64()|1), servers[0]
	w.Local = g.localAddrs(w.toward)
	w.Advertised, err = g.peer.rendezvous.ResolveAdvertised(ctx, g.peer.advertised)
	return w, err
}

// seenAt takes the address that the rendezvous saw, within a step.
func (g *Group) seenAt(seen netip.AddrPort) {
	g.where.See(seen)
	g.engine.SetSelf(g.now, g.where.self())
}

// moved is told that the host's addresses have changed.
func (g *Group) moved() {
	if !g.lock() {
		return
	}
	defer g.unlock()
	// While an interface is down, the last addresses are still the best guess.
	if local := g.localAddrs(g.where.toward); len(local) > 0 {
		g.where.Move(local)
		g.engine.SetSelf(g.now, g.where.self())
		g.log.Debug("the host's addresses changed", "addresses", local)
	}
}

func (g *Group) outOfReach(cause event.Cause) {
	switch {
	case g.joined || g.calls.refusal != nil:
	case cause == event.Handshake:
		g.calls.refusal = fmt.Errorf("members answer small packets, but no link to them comes up (%w): check that the path carries UDP packets of 1,200 bytes and that no firewall blocks QUIC; otherwise %w",
			cmp.Or(g.calls.dialErr, errors.New("the handshakes timed out")), ErrNeedsRelay)
	default:
		g.calls.refusal = fmt.Errorf("%w: run 'yoidpeer relay' for this group on a host that all can reach, or forward a UDP port to a member and advertise it", ErrNeedsRelay)
	}
}
