// Package doctor finds out why a join or a bridge does not work. Its checks run
// in the order in which things depend on each other, so a cause comes before
// its symptoms. It contacts only the URL's servers and the group's members.
package doctor

import (
	"context"
	"errors"
	"time"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
	"github.com/yoidnet/overlay/yoid"
)

// Config says what to examine.
type Config struct {
	URL    locator.URL
	Group  yoid.GroupConfig
	Listen string
	// Join enters the group as the user's own command would. It is called only
	// if the group is running, and once Listen is free again.
	Join func() (*yoid.Group, error)
	// Interface, if set, is listened to for ListenFor.
	Interface string
	ListenFor time.Duration
}

type exam struct {
	Config
	report func(Finding)
	ring   locator.Ring
}

// Run reports each finding as soon as it has it. It stops early if ctx ends.
func Run(ctx context.Context, cfg Config, report func(Finding)) {
	cfg.URL.Token = cfg.Group.Token
	e := &exam{Config: cfg, ring: locator.NewRing(cfg.URL.Name, cfg.Group.Secret, cfg.Group.Signed, wire.ID(cfg.Group.Source))}
	e.report = func(f Finding) {
		if ctx.Err() == nil { // or the finding would be about the interruption
			report(f)
		}
	}
	e.report(checkBuffers())
	var group *yoid.Group
	if running := e.checkNetwork(ctx); running {
		group = e.checkJoin(ctx)
	}
	if e.Interface != "" {
		e.checkLAN(ctx, group)
	}
}

// checkNetwork looks at the group from outside, and reports whether it is running.
func (e *exam) checkNetwork(ctx context.Context) (running bool) {
	skip := func(needs string, checks ...string) {
		for _, check := range checks {
			e.report(unchecked(check, needs))
		}
	}
	endpoint, err := transport.Listen(transport.Config{Listen: e.Listen})
	if err != nil {
		e.report(find(Problem, "socket-unusable", "%v", err).next("give another --listen, or stop the member that has this one"))
		skip("a socket", "name", "server", "mtu", "secret", "nat", "members", "join")
		return false
	}
	defer endpoint.Close()
	client := locator.NewClient(endpoint)
	defer client.Close()

	best := e.checkServers(ctx, client)
	if !best.survey.Server.IsValid() {
		skip("an answer from the rendezvous", "mtu", "secret", "nat", "members", "join")
		return false
	}
	e.report(judgeMTU(best.survey.MTU))
	if e.report(e.judgeAdmission(best)); best.err != nil {
		skip("admission by the rendezvous", "nat", "members", "join")
		return false
	}
	e.report(judgeNAT(best.survey))
	if len(best.members()) == 0 {
		for _, check := range []string{"members", "join"} {
			e.report(unchecked(check, "a member").next("start one, and run this again"))
		}
		return false
	}
	e.report(e.checkMembers(ctx, endpoint, best))
	return true
}

func (e *exam) checkJoin(ctx context.Context) *yoid.Group {
	start := time.Now()
	group, err := e.Join()
	took := time.Since(start).Round(time.Millisecond)
	var members []yoid.Member
	if err == nil {
		members, err = group.Members(ctx)
	}
	switch {
	case errors.Is(err, yoid.ErrNeedsRelay):
		e.report(find(Problem, "join-needs-relay", "the members are alive, but none that has room can be linked to from here").
			next("run 'yoidpeer relay' for this group on a host that all can reach, or forward a UDP port and use --advertise"))
	case err != nil:
		e.report(find(Problem, "join-failed", "%v", err).next("let UDP through between this host and the members; --verbose shows each try"))
	case len(members) < 2:
		e.report(find(Warning, "join-alone", "joined, but as a tree of its own: none of the listed members took this one in").
			next("if they are alive, let UDP through between this host and them"))
	default:
		e.report(ok("join-ok", "joined in %v; other members in the tree: %d", took, len(members)-1))
	}
	return group
}
