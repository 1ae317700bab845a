//go:build linux

// Package gateway_test runs `yoidpeer gateway` on LANs that share only a unicast WAN.
package gateway_test

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

var yoidpeer, rendezvousd string

func TestMain(m *testing.M) {
	if netlab.Enabled() && os.Getenv(insideLab) == "" {
		netlab.Programs(m, map[string]*string{"cmd/yoidpeer": &yoidpeer, "cmd/rendezvousd": &rendezvousd})
	}
	m.Run()
}

const groupURL = "yoid://198.18.0.254/islands"

type world struct {
	t        testing.TB
	lab      *netlab.Lab
	wan      *netlab.Network
	sites    int
	gateways int
}

// newWorld starts a rendezvous on the WAN. Tests mostly wait, so they run side by side.
func newWorld(t testing.TB) *world {
	t.Helper()
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	w := &world{t: t, lab: netlab.New(t)}
	w.wan = w.lab.WAN()
	server := w.lab.Host("rendezvous")
	w.wan.Plug(server, "wan0", "198.18.0.254/24")
	server.Start(rendezvousd, "--listen", "198.18.0.254:7400").WaitFor("listening")
	return w
}

// site is the LAN 10.77.N.0/24 and fd77:N::/64, with a host for applications.
type site struct {
	*world
	number int
	lan    *netlab.Network
	app    *node
}

// node is a host whose interface lan0 is on a site's LAN.
type node struct {
	*netlab.Host
	t       testing.TB
	ip, ip6 string
	lanPort *netlab.Port
}

func (w *world) site() *site {
	w.sites++
	s := &site{world: w, number: w.sites, lan: w.lab.LAN()}
	s.app = s.host(100)
	return s
}

func (s *site) plug(name string, number int) *node {
	n := &node{Host: s.lab.Host(fmt.Sprintf("%s-%d-%d", name, s.number, number)), t: s.t}
	n.ip, n.ip6 = fmt.Sprintf("10.77.%d.%d", s.number, number), fmt.Sprintf("fd77:%d::%d", s.number, number)
	n.lanPort = s.lan.Plug(n.Host, "lan0", n.ip+"/24", n.ip6+"/64")
	return n
}

func (s *site) host(number int) *node {
	n := s.plug("host", number)
	n.IP("route add default dev lan0", "route add ::/0 dev lan0")
	return n
}

type gateway struct {
	*node
	*netlab.Process
	args    []string
	wanIP   string
	wanPort *netlab.Port
}

// gatewayHost has its default route on the WAN, so every test shows that the named interface is used.
func (s *site) gatewayHost() *gateway {
	s.gateways++
	g := &gateway{node: s.plug("gateway", s.gateways), wanIP: fmt.Sprintf("198.18.0.%d", s.gateways)}
	g.wanPort = s.wan.Plug(g.Host, "wan0", g.wanIP+"/24")
	g.IP("route add default via 198.18.0.254")
	return g
}

// gateway starts a gateway. An argument that is no flag is a bridge.
func (s *site) gateway(args ...string) *gateway { return s.gatewayHost().run(args...) }

// run gives the gateway no capability at all, unless what it is asked for needs CAP_NET_RAW.
func (g *gateway) run(args ...string) *gateway {
	g.t.Helper()
	g.args = args
	capabilities := "-all"
	if all := strings.Join(args, " "); strings.Contains(all, "/") || strings.Contains(all, "keep-source") {
		capabilities += ",+net_raw"
	}
	g.Process = g.Start("setpriv", append([]string{"--bounding-set", capabilities, yoidpeer}, g.arguments(args...)...)...)
	g.WaitFor("joined")
	return g
}

func (g *gateway) arguments(args ...string) []string {
	all := []string{"gateway", groupURL, "--secret", "s3", "--name", g.Name, "--interface", "lan0", "--stats-interval", "500ms"}
	for _, arg := range args {
		if !strings.HasPrefix(arg, "--") {
			all = append(all, "--bridge")
		}
		all = append(all, arg)
	}
	return all
}

// twoSites has one gateway at each, with the same arguments.
func twoSites(t testing.TB, args ...string) (a, b *site, gatewayA, gatewayB *gateway) {
	t.Helper()
	w := newWorld(t)
	a, b = w.site(), w.site()
	return a, b, a.gateway(args...), b.gateway(args...)
}

func (g *gateway) designated() bool {
	log := g.Stderr()
	return strings.LastIndex(log, "now the Designated") > strings.LastIndex(log, "no longer the Designated") && !g.Exited()
}

// counter returns the latest logged value of one of a bridge's counters.
func (g *gateway) counter(bridge, name string) int {
	lines := regexp.MustCompile(`bridge="?`+regexp.QuoteMeta(bridge)+`"? .* `+regexp.QuoteMeta(name)+`=(\d+)`).FindAllStringSubmatch(g.Stderr(), -1)
	if lines == nil {
		return 0
	}
	n, _ := strconv.Atoi(lines[len(lines)-1][1])
	return n
}

func (g *gateway) awaitCounter(bridge, name string, least int) {
	g.t.Helper()
	netlab.Eventually(g.t, fmt.Sprintf("%s to count %s=%d", g.Name, name, least), func() bool { return g.counter(bridge, name) >= least })
}
