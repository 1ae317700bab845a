//go:build linux

package gateway_test

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// faults each take the active gateway of a LAN out, and return what brings it back.
var faults = []struct {
	name  string
	apply func(*gateway) (undo func())
}{
	{"killed", func(g *gateway) func() { g.Kill(); return func() { g.run(g.args...) } }},
	{"WAN cut", func(g *gateway) func() { g.wanPort.Cut(); return g.wanPort.Heal }},
	{"stopped", func(g *gateway) func() { g.Stop(); return func() { g.run(g.args...) } }},
	{"frozen", func(g *gateway) func() { g.Signal(syscall.SIGSTOP); return func() { g.Signal(syscall.SIGCONT) } }},
}

// redundant is two sites with two gateways each, and a stream in each direction.
type redundant struct {
	t        testing.TB
	gateways [2][2]*gateway
	flows    [2]flow
}

type flow struct {
	sender    *sender
	near, far *listener
}

// newRedundant hangs each standby below its LAN's Designated Member, where a WAN with delay would
// put it. Their link must not use the LAN, or a cut of the WAN would not break it.
func newRedundant(t testing.TB, bridge string) *redundant {
	w, r := newWorld(t), &redundant{t: t}
	sites := [2]*site{w.site(), w.site()}
	for i := range 4 {
		g := sites[i/2].gatewayHost()
		g.Nft("table inet lan { chain input { type filter hook input priority 0; iifname lan0 meta pkttype host meta l4proto udp counter; }; }")
		if i%2 == 1 {
			g.Nft(fmt.Sprintf(`table ip below { chain input { type filter hook input priority 0
				iifname wan0 ip saddr != { 198.18.0.254, %s } drop
			}; }`, r.gateways[i/2][0].wanIP))
		}
		r.gateways[i/2][i%2] = g.run(bridge)
	}
	for _, pair := range r.gateways {
		pair[1].Nft("delete table ip below")
		if rules := pair[0].Run("nft", "list table inet lan"); !strings.Contains(rules, "packets 0 ") {
			t.Errorf("the standby has reached %s by the LAN: %s", pair[0].Name, rules)
		}
	}
	for i, s := range sites {
		r.flows[i] = flow{sender: s.app.sender(group), near: s.app.listen(group), far: sites[1-i].app.listen(group)}
	}
	r.reach()
	return r
}

func (r *redundant) reach() {
	for _, f := range r.flows {
		f.sender.reach(f.far)
	}
}

type damage struct {
	longest time.Duration // that datagrams were lost for
	surplus int           // copies beyond the first
	stall   time.Duration // the longest that the machine held the sender up
}

// outage applies a fault under a stream each way, and undoes it.
func (r *redundant) outage(site int, fault func(*gateway) func()) (d damage) {
	active, other := r.gateways[site][0], r.gateways[site][1]
	netlab.Eventually(r.t, "one Designated Member", func() bool { return active.designated() != other.designated() })
	if other.designated() {
		active, other = other, active
	}
	var stops [2]func() []time.Time
	var tags [2]string
	for i, f := range r.flows {
		tags[i] = fmt.Sprint(time.Now().UnixNano(), "-", i, " ")
		stops[i] = f.sender.stream(tags[i])
	}
	time.Sleep(time.Second)
	undo := fault(active)
	r.reach()
	time.Sleep(500 * time.Millisecond)
	undo()
	time.Sleep(1500 * time.Millisecond)
	for i, f := range r.flows {
		sent := stops[i]()
		f.sender.reach(f.far)
		near, far := tally(f.near), tally(f.far)
		arrived := sent[0]
		for n, at := range sent {
			payload := tags[i] + strconv.Itoa(n)
			d.surplus += max(near[payload]-1, 0) + max(far[payload]-1, 0)
			if far[payload] > 0 {
				arrived = at
			}
			d.longest, d.stall = max(d.longest, at.Sub(arrived)), max(d.stall, at.Sub(sent[max(n-1, 0)])-streamInterval)
		}
	}
	return d
}

func tally(l *listener) map[string]int {
	copies := map[string]int{}
	for _, payload := range l.heard() {
		copies[payload]++
	}
	return copies
}

func TestTwoGatewaysOnEachLAN(t *testing.T) {
	r := newRedundant(t, group)
	for i, f := range r.flows {
		f.sender.pace(numbers(strconv.Itoa(i), 100)...)
	}
	expect(append(numbers("0", 100), numbers("1", 100)...), r.flows[0].far, r.flows[1].far)
}

func TestFailover(t *testing.T) {
	for _, fault := range faults {
		for site, place := range []string{"root", "leaf"} {
			t.Run(fault.name+" "+place, func(t *testing.T) {
				d := newRedundant(t, group).outage(site, fault.apply)
				t.Logf("lost %v of traffic, with %d surplus copies; the machine stalled for %v", d.longest, d.surplus, d.stall)
				// A member whose timers run late waits four times that much longer, on purpose.
				if d.longest > 500*time.Millisecond+4*d.stall || d.surplus > 0 {
					t.Error("that is too much")
				}
			})
		}
	}
}

func TestFailoverOfARange(t *testing.T) {
	d := newRedundant(t, "239.0.0.0/8").outage(1, faults[0].apply)
	if d.longest > 500*time.Millisecond+4*d.stall || d.surplus > 0 {
		t.Errorf("lost %v of traffic, with %d surplus copies", d.longest, d.surplus)
	}
}

// A gateway that froze in the middle of a write ends it on thawing.
// Here a program sends from a dead gateway's port in its stead.
func TestLateWriteOfAFormerDesignatedMemberIsNoEcho(t *testing.T) {
	a, b, _, former := twoSites(t, group)
	b.gateway(group)
	here, there, s := a.app.listen(group), b.app.listen(group), a.app.sender(group)
	s.reach(there)
	port := there.lastFrom().Port()
	former.Kill()
	s.reach(there)
	time.Sleep(quiet)
	former.senderFrom(port, group).send("late write")
	program := former.sender(group)
	program.send("a program on that host")
	program.reach(here)
	expect([]string{"a program on that host"}, here)
}

func TestUnequalGatewaysAreWarnedOf(t *testing.T) {
	s := newWorld(t).site()
	s.gateway(group)
	s.gateway(group6).WaitFor("has other bridges")
}

func TestIslandsWiredTogether(t *testing.T) {
	a, b, gatewayA, gatewayB := twoSites(t, group)
	near, far, s := a.app.listen(group), b.app.listen(group), a.app.sender(group)
	s.reach(far)
	stop := s.stream("")
	a.lan.Wire(b.lan)
	netlab.Eventually(t, "one gateway to stand down", func() bool { return gatewayA.designated() != gatewayB.designated() })
	gatewayA.WaitFor("two islands wired together")
	gatewayB.WaitFor("two islands wired together")
	sent := len(stop())
	s.reach(far)
	time.Sleep(quiet)
	before := [2]int{len(near.heard()), len(far.heard())}
	if max(before[0], before[1]) > 10*sent+100 {
		t.Errorf("%d datagrams became %v", sent, before)
	}
	s.pace(numbers("after", 50)...)
	far.await(before[1] + 50)
	time.Sleep(quiet)
	if after := [2]int{len(near.heard()) - before[0], len(far.heard()) - before[1]}; after != [2]int{50, 50} {
		t.Errorf("50 more datagrams became %v", after)
	}
}

func TestBesideAReflector(t *testing.T) {
	for _, count := range []int{1, 500} {
		t.Run(fmt.Sprint(count, " datagrams"), func(t *testing.T) {
			a, b, gatewayA, gatewayB := twoSites(t, group)
			near, far, s := a.app.listen(group), b.app.listen(group), a.app.sender(group)
			s.reach(far)
			b.app.sender(group).reach(near)
			reflector := a.plug("reflector", 200)
			b.lan.Plug(reflector.Host, "lan1", "10.77.2.200/24")
			for from, to := range map[string]string{"lan0": "10.77.2.200", "lan1": "10.77.1.200"} {
				reflector.Start("socat", "-d", "-d", "-u",
					"UDP4-RECV:5000,reuseaddr,so-bindtodevice="+from+",ip-add-membership=239.1.2.3:"+from,
					"UDP4-SENDTO:"+group+",ip-multicast-loop=0,ip-multicast-if="+to).WaitFor("starting data transfer")
			}
			s.pace(numbers("", count)...)
			for host, g := range map[string]*gateway{"10.77.1.200": gatewayA, "10.77.2.200": gatewayB} {
				g.WaitFor("reflector or relay? Stop that, or bridge one way only\" group=islands interface=lan0 host=" + host)
			}
			netlab.Eventually(t, "silence", func() bool {
				before := len(far.heard())
				time.Sleep(time.Second)
				return len(far.heard()) == before
			})
			copies := tally(far)
			if total := len(far.heard()); len(copies) != count || total > 6*count+2000 {
				t.Errorf("%d of %d datagrams arrived, in %d copies", len(copies), count, total)
			}
		})
	}
}
