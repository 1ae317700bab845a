//go:build linux

package lab_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// cloudHost adds a host with a private address, for which a router stands in at a public one.
func cloudHost(lab *netlab.Lab, wan *netlab.Network, number int) (host *netlab.Host, public string) {
	public, private := fmt.Sprint("198.18.0.", number), fmt.Sprintf("10.%d.0.", number)
	router, lan := lab.Host(fmt.Sprint("router", number)), lab.LAN()
	wan.Plug(router, "wan0", public+"/24")
	lan.Plug(router, "lan0", private+"1/24")
	router.Sysctl("net.ipv4.ip_forward", "1")
	router.Nft(fmt.Sprintf(`table ip nat {
	chain in { type nat hook prerouting priority dstnat; iifname "wan0" dnat to %s2; }
	chain out { type nat hook postrouting priority srcnat; oifname "wan0" snat to %s; }
}`, private, public))
	host = lab.Host(fmt.Sprint("host", number))
	lan.Plug(host, "eth0", private+"2/24")
	host.IP("route add default via " + private + "1")
	return host, public
}

func TestAgentsInACloudWithAToken(t *testing.T) {
	lab, out := netlab.New(t), filepath.Join(t.TempDir(), "out")
	t.Parallel()
	wan, coordinator := lab.WAN(), lab.Host("coordinator")
	wan.Plug(coordinator, "eth0", "198.18.0.100/24")
	env := []string{"YOID_SECRET=" + secret, "YOID_CONTROL=yoid://198.18.0.100/lab", "YOID_TOKEN=ticket", "YOID_WAIT=30s"}
	run := start(coordinator, env, yoidlab, "run", "--serve", "--agents=2", "--out", out,
		"--members=4", "--interval=200ms", "--join-over=1s", "--measure-from=3s", "--duration=5s")
	if stranger := expect(t, start(coordinator, env, yoidlab, "agent", "--token=wrong"), 1); !strings.Contains(stranger.Stderr(), "token") {
		t.Errorf("an agent with the wrong token is told %q", stranger.Stderr())
	}
	for number := 1; number <= 2; number++ {
		host, public := cloudHost(lab, wan, number)
		start(host, env, yoidlab, "agent", "--name", host.Name, "--advertise", public)
	}
	expect(t, run, 0)
	if notes := strings.Join(checkAccounts(t, out).Notes, "\n"); strings.Contains(notes, "no probe") {
		t.Error(notes)
	}
}
