package doctor

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

const (
	probeRounds = 6
	probePause  = 400 * time.Millisecond
)

// prober asks members for a sign of life, as a newcomer does before it links.
type prober struct {
	mu      sync.Mutex
	silent  []wire.Contact
	changed chan struct{}
}

func (p *prober) hear(from netip.AddrPort, payload []byte) {
	frame, _ := wire.DecodePacket(payload) // nil if it is malformed
	p.mu.Lock()
	defer p.mu.Unlock()
	switch f := frame.(type) {
	case *wire.Info:
		p.silent = slices.DeleteFunc(p.silent, func(c wire.Contact) bool { return uint64(c.Node) == f.Nonce })
	case *wire.Punch:
		if at := slices.IndexFunc(p.silent, func(c wire.Contact) bool { return c.Node == f.From }); at >= 0 {
			p.silent[at].Addrs = []netip.AddrPort{from}
		}
	}
	if len(p.silent) == 0 {
		select {
		case p.changed <- struct{}{}:
		default:
		}
	}
}

func (p *prober) unanswered() []wire.Contact {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.silent)
}

// checkMembers probes the members that the rendezvous lists, which are a sample.
func (e *exam) checkMembers(ctx context.Context, endpoint *transport.Endpoint, v visit) Finding {
	p := &prober{silent: v.members(), changed: make(chan struct{}, 1)}
	port, err := endpoint.Open(e.ring[0].Key, transport.Handler{Packet: p.hear}, e.ring[1:].Keys()...)
	if err != nil {
		return unchecked("members", fmt.Sprint("a socket: ", err))
	}
	defer port.Close()
	self := wire.Contact{Node: wire.Node(rand.Uint64() | 1), Addrs: endpoint.Addrs(v.survey.Server)}.SeenAt(v.survey.Observed)

	for round := 0; round < probeRounds && len(p.unanswered()) > 0; round++ {
		if round == 1 { // those behind NAT must open it first
			introduce := &wire.Register{Op: wire.Introduce, Self: self, Sample: p.unanswered(), Knock: &wire.Knock{From: self}}
			_, _ = v.listing.Call(ctx, introduce) // if it fails, they stay silent
		}
		for _, member := range p.unanswered() {
			for _, addr := range member.Addrs {
				port.SendPacket(addr, wire.EncodePacket(&wire.Probe{Nonce: uint64(member.Node), From: self, To: member.Node}))
			}
		}
		select {
		case <-p.changed:
		case <-time.After(probePause + v.survey.RTT):
		case <-ctx.Done():
		}
	}
	return judgeMembers(len(v.members()), p.unanswered())
}

func judgeMembers(listed int, silent []wire.Contact) Finding {
	if len(silent) == 0 {
		return ok("members-ok", "%d of the %d that the rendezvous lists answer", listed, listed)
	}
	code := "members-some-silent"
	if len(silent) == listed {
		code = "members-silent"
	}
	return find(Warning, code, "%d of the %d that the rendezvous lists answer; silent are %s", listed-len(silent), listed,
		some(silent, func(c wire.Contact) string { return fmt.Sprint(c.Addrs) })).
		next("a member that died stays listed for a while; for a living one, open its UDP port (--listen fixes it), or run a relay")
}
