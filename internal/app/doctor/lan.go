package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"sync"

	"github.com/yoidnet/overlay/island"
	"github.com/yoidnet/overlay/yoid"
)

// maxOtherInterfaces bounds the search on a host with many containers.
const maxOtherInterfaces = 16

// hearing is what was heard on one interface.
type hearing struct {
	island.Survey
	name string
}

func (h hearing) silent() bool { return len(h.Flows)+len(h.Gateways)+len(h.Strangers) == 0 }

func (e *exam) listen(ctx context.Context, name string, group *yoid.Group) (hearing, error) {
	ctx, cancel := context.WithTimeout(ctx, e.ListenFor)
	defer cancel()
	survey, err := island.Listen(ctx, name, group)
	return hearing{survey, name}, err
}

func (e *exam) checkLAN(ctx context.Context, group *yoid.Group) {
	heard, err := e.listen(ctx, e.Interface, group)
	if err != nil {
		e.report(find(Problem, "interface-unusable", "%v", err).next("name the interface on the LAN to be bridged, and bring it up"))
		e.report(unchecked("multicast", "the interface"))
		e.report(unchecked("gateway", "the interface"))
		return
	}
	var elsewhere []hearing
	if len(heard.Flows) == 0 {
		elsewhere = e.listenElsewhere(ctx, group)
	}
	e.report(judgeInterface(heard, elsewhere))
	e.report(e.judgeFlows(heard))
	e.report(judgeGateways(heard, group != nil))
}

// listenElsewhere returns the host's other interfaces on which something is heard.
func (e *exam) listenElsewhere(ctx context.Context, group *yoid.Group) []hearing {
	others, _ := net.Interfaces() // without the list there is nowhere else
	others = slices.DeleteFunc(others, func(ifi net.Interface) bool {
		return ifi.Name == e.Interface || ifi.Flags&(net.FlagRunning|net.FlagMulticast|net.FlagLoopback) != net.FlagRunning|net.FlagMulticast
	})
	hearings := make([]hearing, min(len(others), maxOtherInterfaces))
	var listening sync.WaitGroup
	for i := range hearings {
		listening.Go(func() { hearings[i], _ = e.listen(ctx, others[i].Name, group) }) // one that fails is silent
	}
	listening.Wait()
	return slices.DeleteFunc(hearings, hearing.silent)
}

// judgeInterface goes by multicast before gateways, since a gateway that was
// given the wrong interface announces itself there.
func judgeInterface(heard hearing, elsewhere []hearing) Finding {
	for _, other := range elsewhere {
		what := some(other.Flows, describeFlow)
		if what == "" && heard.silent() && len(other.Gateways) > 0 {
			what = "the group's gateway " + some(other.Gateways, describeGateway)
		}
		if what != "" {
			return find(Warning, "interface-wrong", "nothing was heard on %s, but %s has %s", heard.name, other.name, what).
				next("if that is the LAN to be bridged, use --interface %s", other.name)
		}
	}
	return ok("interface-ok", "%s is up, and can do multicast", heard.name)
}

func (e *exam) judgeFlows(heard hearing) Finding {
	switch {
	case heard.Unheard != nil:
		return find(NotChecked, "multicast-unchecked", "%v", heard.Unheard).next("run this on Linux, as root or with CAP_NET_RAW")
	case len(heard.Flows) == 0:
		return find(Warning, "multicast-silent", "no multicast or broadcast passed on %s in %v", heard.name, e.ListenFor).
			next("start the sender, or raise --listen-for; a snooping switch shows only the groups that this host has joined")
	}
	return ok("multicast-heard", "%s", some(heard.Flows, describeFlow))
}

func judgeGateways(heard hearing, joined bool) Finding {
	designated := slices.DeleteFunc(slices.Clone(heard.Gateways), func(m island.Member) bool { return !m.Designated })
	switch {
	case len(designated) == 1:
		return ok("gateway-ok", "the Designated Member is %s; standing by: %d", describeGateway(designated[0]), len(heard.Gateways)-1)
	case len(designated) > 1:
		return find(Problem, "gateway-several", "%s each act as the Designated Member", some(designated, describeGateway)).
			next("they do not hear each other: let multicast into their hosts' firewalls")
	case len(heard.Gateways) > 0:
		return find(Warning, "gateway-standby", "%s stand by, but none is the Designated Member", some(heard.Gateways, describeGateway)).
			next("run this again in a moment; if it stays so, read their logs")
	case len(heard.Strangers) > 0 && !joined:
		return find(NotChecked, "gateway-unchecked", "%s are gateways, but only a member can tell whether they are this group's",
			some(heard.Strangers, describeGateway)).next("fix the problem above, and run this again")
	case len(heard.Strangers) > 0:
		return find(Warning, "gateway-foreign", "the only gateways on %s are of another group or secret: %s", heard.name, some(heard.Strangers, describeGateway)).
			next("compare their URL and secret with these")
	}
	return find(Warning, "gateway-none", "no gateway announces itself on %s", heard.name).
		next("start 'yoidpeer gateway' on this LAN, or check the --interface of the one that runs")
}

func describeFlow(f island.Flow) string {
	return fmt.Sprintf("%v from %v (%d datagrams, TTL %d)", f.Dest, f.Source, f.Datagrams, f.TTL)
}

func describeGateway(m island.Member) string {
	return fmt.Sprintf("%s %v", cmp.Or(m.Name, m.ID.Short()), m.Addresses)
}
