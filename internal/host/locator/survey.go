package locator

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// gaugePatience, plus some round trips, is how long a packet may take to be echoed.
const gaugePatience = 200 * time.Millisecond

// Survey is what one call teaches about the way to a rendezvous server.
type Survey struct {
	Server netip.AddrPort // the first that answered
	RTT    time.Duration
	// Local is this host's best address, and Observed the one that the server saw.
	Local, Observed netip.AddrPort
	Reach           wire.Reach
	// MTU is the largest common size of IP packet that reached the server, or zero.
	MTU    int
	Roster *wire.Roster // empty if the group is not running
}

// Survey looks at a group without joining it. If the server answers with a
// refusal, the error comes with Server, RTT and MTU.
func (l *Listing) Survey(ctx context.Context) (Survey, error) {
	c, got := l.client, l.poll(ctx, &wire.Register{Op: wire.Look}, false)
	first, err := slices.IndexFunc(got, answer.replied), got.failure()
	if first < 0 {
		return Survey{}, err
	}
	s := Survey{Server: got[first].session.RemoteAddr(), RTT: got[first].session.RTT()}
	if err == nil {
		s.Roster = got.merge(false)
	}
	s.MTU = c.pathMTU(ctx, s.Server, gaugePatience+2*s.RTT)
	self := wire.Contact{Addrs: c.socket.UDP.Addrs(s.Server)}
	if len(self.Addrs) > 0 {
		s.Local = self.Addrs[0]
	}
	if err == nil && s.Roster.Seen != nil {
		s.Observed, s.Reach = *s.Roster.Seen, self.SeenAt(*s.Roster.Seen).Reach
	}
	return s, err
}
