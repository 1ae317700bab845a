package quicsocket

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/udpsocket"
)

// Admission limits the connections of strangers.
type Admission struct {
	RetryAbove int // from so many on, a caller must first show that it owns its address
	PerSource  int // of those that have shown it, from any other host
	Total      int
}

// gate bounds the incoming connections of strangers. A connection holds its
// place from its first packet until it ends or is vouched for.
type gate struct {
	Admission

	mu       sync.Mutex
	admitted int
	bySource map[netip.Prefix]int // verified addresses only: others can be forged
}

type placeKey struct{}

var errBusy = errors.New("too many connections")

func newGate(limits Admission) *gate {
	return &gate{Admission: limits, bySource: make(map[netip.Prefix]int)}
}

// busy reports whether callers must answer a QUIC Retry first.
func (g *gate) busy(net.Addr) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.admitted >= g.RetryAbove
}

// admit gives a connection a place.
func (g *gate) admit(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	var source netip.Prefix
	if client.AddrVerified {
		source = SourceOf(udpsocket.AddrPort(client.RemoteAddr).Addr())
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	// The zero source stands for all unverified callers. A burst of them can
	// pass busy before the first is counted.
	quota := g.PerSource
	if !source.IsValid() {
		quota = g.Total / 2
	} else if source.Addr().IsLoopback() {
		quota = g.Total
	}
	if g.admitted >= g.Total || g.bySource[source] >= quota {
		return nil, errBusy
	}
	g.admitted++
	g.bySource[source]++
	leave := func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.admitted--
		if g.bySource[source]--; g.bySource[source] == 0 {
			delete(g.bySource, source)
		}
	}
	stop := context.AfterFunc(ctx, leave)
	return context.WithValue(ctx, placeKey{}, func() {
		if stop() {
			leave()
		}
	}), nil
}

// VouchFor frees the place of a connection that is no stranger any more.
func VouchFor(conn *quic.Conn) {
	if leave, ok := conn.Context().Value(placeKey{}).(func()); ok {
		leave()
	}
}

// SourceOf is what one host can be assumed to own: an IPv4 address or a /64.
func SourceOf(ip netip.Addr) netip.Prefix {
	if ip.IsLoopback() {
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	prefix, _ := ip.Prefix(min(ip.BitLen(), 64))
	return prefix
}
