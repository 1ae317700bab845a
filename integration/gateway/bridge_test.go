//go:build linux

package gateway_test

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const group, group6 = "239.1.2.3:5000", "[ff15::1]:5000"

func TestEverySizeArrivesIdentical(t *testing.T) {
	w := newWorld(t)
	w.wan.MTU = 1280
	a, b := w.site(), w.site()
	// A listed group and a range are heard by different kinds of socket, and kept sources sent by another.
	a.gateway(group, group6, "239.2.0.0/16", "ff15::2:0/112")
	b.gateway(group, group6, "239.2.0.0/16+keep-source", "ff15::2:0/112+keep-source")
	var payloads []string
	for _, size := range []int{0, 1316, 1472, 1473, 8972, 65507} {
		data := make([]byte, size)
		rand.Read(data)
		payloads = append(payloads, string(data))
	}
	var listeners []*listener
	for _, address := range []string{group, group6, "239.2.0.1:6000", "[ff15::2:1]:6000"} {
		far, s := b.app.listen(address), a.app.sender(address)
		listeners = append(listeners, far, a.app.listen(address))
		s.reach(far)
		for i, payload := range payloads {
			s.send(payload)
			far.await(i + 1)
		}
	}
	expect(payloads, listeners...)
}

func TestEachListenerHearsEachDatagramOnce(t *testing.T) {
	a, b, gatewayA, gatewayB := twoSites(t, group)
	var listeners []*listener
	nodes := []*node{a.app, gatewayA.node, b.app, gatewayB.node}
	for _, n := range nodes {
		listeners = append(listeners, n.listen(group))
	}
	var want []string
	for _, n := range nodes {
		s := n.sender(group)
		s.reach(listeners...)
		s.pace(numbers(n.Name, 20)...)
		want = append(want, numbers(n.Name, 20)...)
	}
	expect(want, listeners...)
	gatewayA.awaitCounter(group, "sent", 40)
	gatewayA.awaitCounter(group, "resent", 40)
	if status := gatewayA.Stop(); status != 0 {
		t.Errorf("SIGTERM gave status %d", status)
	}
}

func TestIdenticalBeaconsAllArrive(t *testing.T) {
	a, b, gatewayA, gatewayB := twoSites(t, group)
	atA, atB, fromA, fromB := a.app.listen(group), b.app.listen(group), a.app.sender(group), b.app.sender(group)
	fromA.reach(atB)
	fromB.reach(atA)
	burst := slices.Repeat([]string{"here"}, 200)
	fromA.pace(burst...)
	for range 100 { // the same from both sides, which looks most like a loop
		fromA.send("here")
		fromB.send("here")
		time.Sleep(20 * time.Millisecond)
	}
	expect(slices.Concat(burst, burst), atA, atB)
	if log := gatewayA.Stderr() + gatewayB.Stderr(); strings.Contains(log, "reflector") {
		t.Error("a beacon was taken for a loop")
	}
}

func TestManyGroupsOnOnePort(t *testing.T) {
	var groups []string
	for i := range 256 {
		groups = append(groups, fmt.Sprintf("239.3.0.%d:5568", i))
	}
	a, b, _, _ := twoSites(t, groups...)
	var listeners []*listener
	var senders []*sender
	for _, g := range groups {
		listeners, senders = append(listeners, b.app.listen(g)), append(senders, a.app.sender(g))
		senders[len(senders)-1].send(probePrefix)
	}
	senders[0].reach(listeners[0])
	for i, s := range senders {
		if !listeners[i].probed(probePrefix) {
			s.reach(listeners[i])
		}
		s.pace(groups[i])
	}
	expect(groups[255:], listeners[255])
	for i, l := range listeners {
		l.check(groups[i : i+1])
	}
}

func TestTTL(t *testing.T) {
	const strict = "239.1.2.4:5000"
	_, b, gatewayA, _ := twoSites(t, group, strict+"+min-ttl=2")
	for address, want := range map[string][]string{group: {"1", "2"}, strict: {"2"}} {
		// TTL 0 never leaves its host, so only a sender on the gateway's own can show it.
		s, far := gatewayA.sender(address), b.app.listen(address)
		for _, ttl := range []int{2, 1, 0} {
			if err := ipv4.NewPacketConn(s.conn).SetMulticastTTL(ttl); err != nil {
				t.Fatal(err)
			}
			if ttl == 2 {
				s.reach(far)
			}
			s.send(strconv.Itoa(ttl))
		}
		expect(want, far)
	}
	gatewayA.awaitCounter(group, "why.ttl", 1)
}

func TestOneWayAndRemapped(t *testing.T) {
	const other = "[ff15::9]:6000"
	w := newWorld(t)
	a, b := w.site(), w.site()
	a.gateway(group+"+send", "239.1.2.4:5000", "239.1.2.5:5000+receive")
	b.gateway(group, other+"+as=239.1.2.4:5000", "239.1.2.5:5000")
	for _, c := range []struct {
		atA, atB   string
		toB, backA bool
	}{{group, group, true, false}, {"239.1.2.5:5000", "239.1.2.5:5000", false, true}, {"239.1.2.4:5000", other, true, true}} {
		atA, atB, fromA, fromB := a.app.listen(c.atA), b.app.listen(c.atB), a.app.sender(c.atA), b.app.sender(c.atB)
		wantA, wantB := []string{"a"}, []string{"b"}
		if c.toB {
			fromA.reach(atB)
			wantB = append(wantB, "a")
		}
		if c.backA {
			fromB.reach(atA)
			wantA = append(wantA, "b")
		}
		fromA.send("a")
		fromB.send("b")
		atB.await(len(wantB))
		expect(wantA, atA)
		atB.check(wantB)
	}
}

func TestOnlyWhatIsNamedLocallyIsResent(t *testing.T) {
	w := newWorld(t)
	a, b := w.site(), w.site()
	second := a.host(101)
	a.gateway("239.1.2.3:5001+reliable", "239.1.2.4:5000+reliable", group+"+reliable")
	gatewayB := b.gateway(a.app.ip + "@" + group)
	named, otherPort, otherGroup := b.app.listen(group), b.app.listen("239.1.2.3:5001"), b.app.listen("239.1.2.4:5000")
	a.app.sender(group).reach(named)
	a.app.sender("239.1.2.3:5001").send("other port")
	a.app.sender("239.1.2.4:5000").send("other group")
	second.sender(group).send("other source")
	gatewayB.awaitCounter(a.app.ip+"@"+group, "why.source", 1)
	expect(nil, named, otherPort, otherGroup)
}

func TestBroadcast(t *testing.T) {
	a, b, gatewayA, _ := twoSites(t, "broadcast:27015")
	near, far := a.app.listen("0.0.0.0:27015"), b.app.listen("0.0.0.0:27015")
	subnet, limited := b.app.listen("10.77.2.255:27015"), a.app.sender("255.255.255.255:27015")
	limited.reach(far)
	limited.send("to all")
	a.app.sender("10.77.1.255:27015").send("to the subnet")
	a.app.sender(gatewayA.ip + ":27015").send("unicast")
	expect([]string{"to all", "to the subnet"}, near, far)
	subnet.check([]string{"to the subnet"})
}

func TestKeepSource(t *testing.T) {
	a, b, _, gatewayB := twoSites(t, "--keep-source", "232.1.1.1:5000", "[ff35::1]:5000")
	for source, address := range map[string]string{a.app.ip: "232.1.1.1:5000", a.app.ip6: "[ff35::1]:5000"} {
		near, far, onGateway := a.app.listen(address), b.app.listen(source+"@"+address), gatewayB.listen(source+"@"+address)
		s := a.app.senderFrom(4321, address)
		s.reach(far)
		s.pace(numbers("", 20)...)
		expect(numbers("", 20), near, far, onGateway)
		if from := far.lastFrom(); from.Addr().String() != source || from.Port() != 4321 {
			t.Errorf("it came from %v, want port 4321 of %s", from, source)
		}
		s.conn.Close()
	}
}

func TestLossyWAN(t *testing.T) {
	const reliable, count = "239.1.2.4:5000", 2000
	a, b, _, gatewayB := twoSites(t, group, reliable+"+reliable")
	padding := strings.Repeat(".", 1000) // a packet each
	plain, repaired := b.app.listen(group), b.app.listen(reliable)
	toPlain, toRepaired := a.app.sender(group), a.app.sender(reliable)
	toPlain.reach(plain)
	gatewayB.wanPort.Loss(2)
	for _, payload := range numbers(padding, count) {
		toPlain.send(payload)
		toRepaired.pace(payload)
	}
	expect(numbers(padding, count), repaired)
	if !slices.Equal(repaired.heard(), numbers(padding, count)) {
		t.Error("the reliable bridge changed the order")
	}
	toPlain.reach(plain)
	// 2% of 2000 is 40, give or take 6.
	if lost := count - len(plain.heard()); lost < 10 || lost > 80 {
		t.Errorf("the plain bridge lost %d of %d", lost, count)
	}
}

func TestInterfaceComesAndGoes(t *testing.T) {
	w := newWorld(t)
	a, b := w.site(), w.site()
	a.gateway(group, group6)
	g := b.gatewayHost()
	g.lanPort.Unplug()
	g.run(group, group6).WaitFor("does not exist; these have multicast: wan0")
	plug := func() { g.lanPort = b.lan.Plug(g.Host, "lan0", g.ip+"/24", g.ip6+"/64") }
	listeners := map[string][]*listener{}
	for _, address := range []string{group, group6} {
		listeners[address] = []*listener{a.app.listen(address), b.app.listen(address)}
	}
	var want []string
	for _, step := range []struct {
		name   string
		change func()
	}{
		{"appears", plug},
		{"goes down and up", func() {
			g.IP("link set lan0 down")
			g.WaitFor("is down")
			g.IP("link set lan0 up") // with a link-local IPv6 address only
		}},
		{"is re-created", func() { g.lanPort.Unplug(); plug() }},
		{"changes address", func() { g.IP("addr del "+g.ip+"/24 dev lan0", "addr add 10.77.2.9/24 dev lan0") }},
	} {
		t.Log("the interface", step.name)
		step.change()
		want = append(want, step.name, step.name)
		for address, both := range listeners {
			fromA, fromB := a.app.sender(address), b.app.sender(address)
			fromA.reach(both...)
			fromB.reach(both...)
			fromA.send(step.name)
			fromB.send(step.name)
		}
		expect(want, slices.Concat(listeners[group], listeners[group6])...)
	}
}

func TestSeveralGroupsFromOneFile(t *testing.T) {
	const other = "239.1.2.4:5000"
	w := newWorld(t)
	a, b := w.site(), w.site()
	file := writeFile(t, "gateway.yaml", fmt.Sprintf(`interface: lan0
groups:
  - {url: %s, secret: s3, bridge: ["%s"]}
  - {url: %[1]s-2, secret: another, bridge: ["%[3]s"]}
`, groupURL, group, other))
	a.gatewayHost().Start(yoidpeer, "gateway", "--config", file)
	b.gatewayHost().Start(yoidpeer, "gateway", "--config", file)
	for _, address := range []string{group, other} {
		far, s := b.app.listen(address), a.app.sender(address)
		s.reach(far)
		s.send(address)
		expect([]string{address}, far)
	}
}

func TestRefusals(t *testing.T) {
	g := newWorld(t).site().gatewayHost()
	g.ListenUDP("udp4", ":7000")
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"10.0.0.1:5000"}, "not multicast"},
		{[]string{"239.1.2.3"}, "the port is missing"},
		{[]string{group, "239.0.0.0/8"}, "overlaps"},
		{[]string{group, "--interface=lo"}, "these have multicast: lan0, wan0"},
		{[]string{"239.0.0.0/8"}, "setcap cap_net_raw"},
		{[]string{group, "--keep-source"}, "setcap cap_net_raw"},
		{[]string{group, "--secret="}, "--open"},
		{[]string{"broadcast:67"}, "setcap cap_net_bind_service"},
		{[]string{"239.1.2.3:7000"}, "another program holds UDP port 7000"},
	} {
		p := g.Start("setpriv", append([]string{"--bounding-set", "-all", yoidpeer}, g.arguments(c.args...)...)...)
		if status := p.Wait(); status != 2 || !strings.Contains(p.Stderr(), c.want) || strings.Contains(p.Stderr(), "joined") {
			t.Errorf("%q: status %d and %q, want 2 and %q", c.args, status, p.Stderr(), c.want)
		}
	}
	g.run(group, "--secret=", "--open")
	netlab.Eventually(t, "an open gateway to forward", g.designated)
}
