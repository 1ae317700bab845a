package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// Gauges is what a member can tell of its load.
type Gauges struct {
	Neighbors []hmtp.Neighbor
	ReadLag   time.Duration
	Datagrams datagram.Counts
	// Subscribed counts this member's channels, and ChannelEntries those that it
	// keeps for its links.
	Subscribed, ChannelEntries int
}

// Gauges returns a snapshot.
func (e *Engine) Gauges(now clock.Time) Gauges {
	e.enter(now)
	g := Gauges{ReadLag: e.log.ReadLag(), Datagrams: e.router.Counts()}
	g.Subscribed, g.ChannelEntries = e.router.Entries()
	for n := range e.tree.Neighbors() {
		g.Neighbors = append(g.Neighbors, n)
	}
	return g
}

// Slowest names the link that push-back comes from, or is zero if it comes from
// this member's own application or from a repair.
func (e *Engine) Slowest() wire.Link { return e.log.Slowest() }
