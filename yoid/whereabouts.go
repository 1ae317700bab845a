package yoid

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

// whereabouts keeps the addresses that the engine gives to others up to date.
type whereabouts struct {
	step     *stepper
	log      *slog.Logger
	endpoint *transport.Endpoint
	avoid    string // an interface whose addresses are not offered

	node   wire.Node
	toward netip.AddrPort // a server, the route to which picks the best address
	known  locator.Whereabouts
}

// locate finds the first addresses, before the engine starts.
func (w *whereabouts) locate(ctx context.Context, client *locator.Client, group locator.URL, advertised []locator.Advertisement) error {
	servers, err := client.Resolve(ctx, group)
	if err != nil {
		return err
	}
	w.node, w.toward = wire.Node(rand.Uint64()|1), servers[0]
	w.known.Local = w.localAddrs()
	w.known.Advertised, err = client.ResolveAdvertised(ctx, advertised)
	return err
}

func (w *whereabouts) self() wire.Contact { return w.known.Contact(w.node) }
func (w *whereabouts) advertises() bool   { return len(w.known.Advertised) > 0 }

// seenAt takes the address that the rendezvous saw, within a step.
func (w *whereabouts) seenAt(seen netip.AddrPort) {
	w.known.See(seen)
	w.step.engine.SetSelf(w.step.now, w.self())
}

// moved is told that the host's addresses have changed.
func (w *whereabouts) moved() {
	if !w.step.lock() {
		return
	}
	defer w.step.unlock()
	// While an interface is down, the last addresses are still the best guess.
	if local := w.localAddrs(); len(local) > 0 {
		w.known.Move(local)
		w.step.engine.SetSelf(w.step.now, w.self())
		w.log.Debug("the host's addresses changed", "addresses", local)
	}
}

// localAddrs returns the addresses to offer, less those of the interface to avoid.
func (w *whereabouts) localAddrs() []netip.AddrPort {
	addrs := w.endpoint.Addrs(w.toward)
	if w.avoid == "" || len(addrs) == 0 {
		return addrs
	}
	ifi, err := net.InterfaceByName(w.avoid)
	if err != nil {
		return addrs // a missing interface has no address
	}
	own, _ := ifi.Addrs()
	avoided := func(a netip.AddrPort) bool {
		return slices.ContainsFunc(own, func(o net.Addr) bool {
			subnet, ok := o.(*net.IPNet)
			return ok && subnet.IP.Equal(a.Addr().AsSlice())
		})
	}
	if avoided(addrs[0]) { // the way to the rendezvous
		return addrs
	}
	return slices.DeleteFunc(addrs, avoided)
}
