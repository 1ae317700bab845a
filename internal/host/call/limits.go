package call

import (
	"context"
	"hash/maphash"
	"net/netip"

	"golang.org/x/time/rate"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
)

// The calls that one source may make: room for several peers behind one NAT,
// each the root of 1,000 groups.
const (
	callsPerSecond = 500
	callBurst      = 4000
)

// callLimits slows sources down. They share a fixed number of buckets by a
// secret hash, so there is no table for many addresses to fill.
type callLimits struct {
	seed    maphash.Seed
	buckets [1024]*rate.Limiter
}

func newCallLimits() *callLimits {
	l := &callLimits{seed: maphash.MakeSeed()}
	for i := range l.buckets {
		l.buckets[i] = rate.NewLimiter(callsPerSecond, callBurst)
	}
	return l
}

// wait does not limit the server's own host.
func (l *callLimits) wait(ctx context.Context, ip netip.Addr) error {
	if ip.IsLoopback() {
		return nil
	}
	return l.buckets[maphash.Comparable(l.seed, quicsocket.SourceOf(ip))%uint64(len(l.buckets))].Wait(ctx)
}
