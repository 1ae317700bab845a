package doctor

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
)

const (
	lookupPatience = 5 * time.Second
	// leastMTU is the smallest packet that Yoid is built for, and all of IPv6.
	leastMTU = 1280
)

// visit is what came of calling one of the URL's servers.
type visit struct {
	name, server Finding
	listing      *locator.Listing // with this server alone
	survey       locator.Survey
	err          error
}

func (v visit) members() []wire.Contact {
	return slices.Concat(v.survey.Roster.Roots, v.survey.Roster.Members)
}

// weight ranks visits as a join does: a server that knows the group counts for
// more than one that denies it, and that for more than one that has not heard of it.
func (v visit) weight() int {
	switch {
	case !v.survey.Server.IsValid():
		return 0
	case errors.Is(v.err, locator.ErrDenied):
		return 3
	case v.err != nil:
		return 1
	case len(v.members()) == 0:
		return 2
	}
	return 4
}

// checkServers visits each server on its own, and returns the most telling visit.
func (e *exam) checkServers(ctx context.Context, client *locator.Client) (best visit) {
	visits := make([]visit, len(e.URL.Servers))
	var visiting sync.WaitGroup
	for i := range visits {
		url := e.URL
		url.Servers = url.Servers[i : i+1]
		visiting.Go(func() { visits[i] = e.visit(ctx, client, url) })
	}
	visiting.Wait()
	for _, v := range visits {
		if v.weight() > best.weight() {
			best = v
		}
	}
	for _, v := range visits {
		for _, f := range []Finding{v.name, v.server} {
			if f.Level == Problem && best.survey.Server.IsValid() {
				f.Level = Warning // one server is enough
			}
			e.report(f)
		}
	}
	return best
}

func (e *exam) visit(ctx context.Context, client *locator.Client, url locator.URL) visit {
	v, server := visit{listing: client.Listing(url, e.ring)}, url.Servers[0]
	lookup, cancel := context.WithTimeout(ctx, lookupPatience)
	defer cancel()
	addrs, err := client.Resolve(lookup, url)
	if err != nil {
		v.name = find(Problem, "name-unknown", "%v", err).next("correct the URL, or this host's DNS settings")
		v.server = unchecked("server", "the address of "+server)
		return v
	}
	if v.name = ok("name-ok", "%s is %s", server, some(addrs, netip.AddrPort.String)); addrs[0].String() == server {
		v.name = ok("name-ok", "%s needs no lookup", server)
	}

	// The knock goes first: a host sends only a few refusals a second.
	knocking, stopKnocking := context.WithCancel(ctx)
	defer stopKnocking()
	why := explainSilence(knocking, addrs)
	v.survey, v.err = v.listing.Survey(ctx)
	if v.survey.Server.IsValid() {
		stopKnocking()
	}
	switch silence := why(); {
	case v.survey.Server.IsValid():
		v.server = ok("server-ok", "%v answers in %v", v.survey.Server, v.survey.RTT.Round(100*time.Microsecond))
	case errors.Is(v.err, call.ErrWrongServer):
		v.server = find(Problem, "server-wrong-key", "%s answers with another key than the URL pins", server).
			next("compare it with the key that the server logs at its start; without --identity that changes each time")
	case errors.As(v.err, new(*quic.IdleTimeoutError)):
		v.server = silence
	default:
		v.server = find(Problem, "server-unusable", "%v", v.err).next("check that this port is the rendezvous's, and read its log")
	}
	return v
}

func judgeMTU(mtu int) Finding {
	switch {
	case mtu == 0:
		return find(NotChecked, "mtu-unchecked", "no test packet came back from the rendezvous").
			next("if links stall, look for a tunnel with an MTU under %d, or a filter that passes only QUIC", leastMTU)
	case mtu < leastMTU:
		return find(Warning, "mtu-small", "the path to the rendezvous carries only %d bytes a packet", mtu).
			next("raise the MTU of the tunnel on the way to %d or more", leastMTU)
	}
	return ok("mtu-ok", "the path to the rendezvous carries %d bytes a packet", mtu)
}

func (e *exam) judgeAdmission(v visit) Finding {
	switch {
	case errors.Is(v.err, locator.ErrToken):
		return find(Problem, "token-wrong", "%v", locator.ErrToken).next("give the server's token with --token")
	case errors.Is(v.err, locator.ErrDenied) && e.Group.Secret == "":
		return find(Problem, "secret-wrong", "the group %q refuses this member, which has no secret", e.URL.Name).
			next("give one with --secret-file or --secret; --signed and --source must match the members' too")
	case errors.Is(v.err, locator.ErrDenied):
		return find(Problem, "secret-wrong", "the group %q is running with another secret, or with none", e.URL.Name).
			next("copy the secret again from a member; case and spaces count, and --signed and --source must match too")
	case v.err != nil:
		return find(Problem, "server-refuses", "%v", v.err).next("read the server's log")
	case len(v.members()) == 0:
		return find(Warning, "group-empty", "nobody is in %q, so any secret would do, and a join would found the group", e.URL.Name).
			next("if it should be running, compare the members' URLs with this one; the name's case counts")
	case e.Group.Secret == "":
		return ok("secret-none", "the group %q is open to anyone", e.URL.Name)
	}
	return ok("secret-ok", "the group %q is running with this secret", e.URL.Name)
}

func judgeNAT(s locator.Survey) Finding {
	switch {
	case !s.Observed.IsValid():
		return find(NotChecked, "nat-unchecked", "the rendezvous did not say which address it saw").next("upgrade the rendezvous")
	case s.Reach == wire.Translated:
		return ok("nat-keeps-ports", "%v appears as %v: a NAT that keeps ports, through which most links can be made", s.Local, s.Observed)
	case s.Reach == wire.Leaf:
		return find(Warning, "nat-changes-ports", "%v appears as %v: a NAT that changes ports, so this host can link only to members without one",
			s.Local, s.Observed).
			next("see that the group has such a member, as 'yoidpeer relay' on a public host; or forward a UDP port and use --advertise")
	}
	return ok("nat-none", "the rendezvous sees this host's own address, %v", s.Observed)
}
