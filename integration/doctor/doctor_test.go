//go:build linux

// Package doctor_test stages each fault in namespaces, and asks `yoidpeer doctor` to name it.
package doctor_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/app/doctor"
	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const (
	groupURL = "yoid://198.18.0.1/tv"
	secret   = "--secret=hunter2"
)

var yoidpeer, rendezvousd string

func TestMain(m *testing.M) {
	if netlab.Enabled() {
		netlab.Programs(m, map[string]*string{"cmd/yoidpeer": &yoidpeer, "cmd/rendezvousd": &rendezvousd})
	}
	m.Run()
}

// stage is a WAN with a rendezvous, and a host to run the doctor on.
type stage struct {
	*netlab.Lab
	t            *testing.T
	wan          *netlab.Network
	hosts        int
	hub, patient *netlab.Host
	server       *netlab.Process
}

func newStage(t *testing.T, serverFlags ...string) *stage {
	t.Parallel()
	s := &stage{Lab: netlab.New(t), t: t}
	s.wan = s.WAN()
	s.hub, s.patient = s.public("hub"), s.public("patient")
	s.server = s.hub.Start(rendezvousd, serverFlags...)
	s.server.WaitFor("listening")
	return s
}

func (s *stage) public(name string) *netlab.Host {
	s.hosts++
	host := s.Host(name)
	s.wan.Plug(host, "wan0", fmt.Sprintf("198.18.0.%d/24", s.hosts))
	return host
}

// behindNAT adds a host behind a router of its own, with nftables' masquerade flags.
func (s *stage) behindNAT(name, flags string) *netlab.Host {
	router, host, lan := s.public("router"), s.Host(name), s.LAN()
	subnet := fmt.Sprintf("192.168.%d.", s.hosts)
	lan.Plug(router, "lan0", subnet+"1/24")
	lan.Plug(host, "lan0", subnet+"2/24")
	host.IP("route add default via " + subnet + "1")
	router.Sysctl("net.ipv4.ip_forward", "1")
	router.Nft("table ip nat { chain hide { type nat hook postrouting priority srcnat; oifname wan0 masquerade " + flags + "; }; }")
	drop(router, "input", "iifname wan0")
	return host
}

func drop(host *netlab.Host, hook, match string) {
	host.Nft("table inet firewall { chain guard { type filter hook " + hook + " priority 0; " + match + " drop; }; }")
}

func (s *stage) member(host *netlab.Host) {
	host.Start(yoidpeer, "pipe", groupURL, secret).WaitFor("joined")
}

// examine runs the doctor, and checks that its warnings and problems are exactly
// the wanted ones. It returns each finding by its code.
func (s *stage) examine(want []string, args ...string) map[string]doctor.Finding {
	s.t.Helper()
	p := s.patient.Start(yoidpeer, append([]string{"doctor", "--json"}, args...)...)
	status := p.Wait()
	var report struct{ Findings []doctor.Finding }
	if err := json.Unmarshal([]byte(p.Stdout()), &report); err != nil {
		s.t.Fatal(err)
	}
	var got []string
	byCode, wantStatus := map[string]doctor.Finding{}, 0
	for _, f := range report.Findings {
		byCode[f.Code] = f
		if f.Level == doctor.Warning || f.Level == doctor.Problem {
			got = append(got, string(f.Level)+" "+f.Code)
		}
		if f.Level == doctor.Problem {
			wantStatus = 1
		}
		if (f.Next == "") != (f.Level == doctor.OK) {
			s.t.Errorf("%s is %s, and its next step is %q", f.Code, f.Level, f.Next)
		}
	}
	if !slices.Equal(got, want) || status != wantStatus || strings.Contains(p.Stdout()+p.Stderr(), "hunter") {
		s.t.Errorf("%q: got %q and status %d, want %q", args, got, status, want)
	}
	return byCode
}

func (s *stage) wantDetail(findings map[string]doctor.Finding, code, part string) {
	s.t.Helper()
	if f, found := findings[code]; !found || !strings.Contains(f.Detail, part) {
		s.t.Errorf("%s says %q, want %q", code, f.Detail, part)
	}
}

func TestHealthyGroupAndWrongSecret(t *testing.T) {
	s := newStage(t)
	s.examine([]string{"warning group-empty"}, groupURL, secret)
	s.member(s.hub)
	findings := s.examine(nil, groupURL, secret)
	s.wantDetail(findings, "mtu-ok", "1500")
	s.wantDetail(findings, "nat-none", "198.18.0.2")
	s.wantDetail(findings, "join-ok", "other members in the tree: 1")
	s.wantDetail(s.examine([]string{"problem secret-wrong"}, groupURL, "--secret=hunter3"), "members-unchecked", "")

	s.patient.IP("link set wan0 mtu 1280")
	s.wantDetail(s.examine(nil, groupURL, secret), "mtu-ok", "1280")
}

func TestWrongTokenAndKey(t *testing.T) {
	s := newStage(t, "--token=hunter4")
	s.examine([]string{"problem token-wrong"}, groupURL)
	s.examine([]string{"problem server-wrong-key"}, groupURL+"?key="+strings.Repeat("ab", 32), "--token=hunter4")
}

func TestServerDown(t *testing.T) {
	s := newStage(t)
	s.server.Kill()
	s.wantDetail(s.examine([]string{"problem server-down"}, groupURL), "secret-unchecked", "")
}

func TestOneServerOfTwoDown(t *testing.T) {
	s := newStage(t)
	s.member(s.hub)
	s.examine([]string{"warning server-down"}, "yoid://198.18.0.1:7401,198.18.0.1/tv", secret)
}

func TestUDPBlockedOnTheWay(t *testing.T) {
	s := newStage(t)
	drop(s.hub, "input", "meta l4proto udp")
	s.wantDetail(s.examine([]string{"problem udp-blocked"}, groupURL), "udp-blocked", "answers over TCP")
}

func TestUDPBlockedHere(t *testing.T) {
	s := newStage(t)
	drop(s.patient, "output", "meta l4proto udp")
	s.wantDetail(s.examine([]string{"problem udp-blocked"}, groupURL), "udp-blocked", "own firewall")
}

func TestSilentHost(t *testing.T) {
	s := newStage(t)
	drop(s.hub, "input", "")
	s.examine([]string{"problem server-silent"}, groupURL)
}

func TestNoRouteAndNoName(t *testing.T) {
	s := newStage(t)
	s.patient = s.Host("unplugged")
	s.examine([]string{"problem server-no-route", "problem name-unknown"}, "yoid://198.18.0.1,hub.invalid/tv")
}

func TestPortPreservingNATs(t *testing.T) {
	s := newStage(t)
	s.member(s.behindNAT("member", ""))
	s.patient = s.behindNAT("patient", "")
	s.wantDetail(s.examine(nil, groupURL, secret), "nat-keeps-ports", "appears as 198.18.0.4")
}

func TestPortRandomisingNATs(t *testing.T) {
	s := newStage(t)
	s.member(s.behindNAT("member", "fully-random"))
	s.patient = s.behindNAT("patient", "fully-random")
	s.examine([]string{"warning nat-changes-ports", "warning members-silent", "problem join-needs-relay"}, groupURL, secret)
}

func TestInterfaces(t *testing.T) {
	s := newStage(t)
	s.member(s.hub)
	site, camera, lan := s.public("site"), s.Host("camera"), s.LAN()
	for i, host := range []*netlab.Host{site, camera, s.patient} {
		lan.Plug(host, "lan0", fmt.Sprintf("10.1.0.%d/24", i+1))
	}
	camera.IP("route add 224.0.0.0/4 dev lan0")
	socket := camera.ListenUDP("udp4", ":0")
	go func() {
		for err := error(nil); err == nil; time.Sleep(50 * time.Millisecond) { // until the test closes the socket
			_, err = socket.WriteToUDPAddrPort([]byte("frame"), netip.MustParseAddrPort("239.1.2.3:5000"))
		}
	}()
	on := func(name string, want ...string) map[string]doctor.Finding {
		t.Helper()
		return s.examine(want, groupURL, secret, "--listen-for=1s", "--interface", name)
	}
	s.wantDetail(on("eth9", "problem interface-unusable"), "interface-unusable", "lan0")
	s.wantDetail(on("wan0", "warning interface-wrong", "warning multicast-silent", "warning gateway-none"),
		"interface-wrong", "lan0 has 239.1.2.3:5000")

	site.Start(yoidpeer, "gateway", groupURL, secret, "--name=site", "--interface=lan0", "--bridge=mdns").WaitFor("now the Designated Member")
	findings := on("lan0")
	s.wantDetail(findings, "multicast-heard", "239.1.2.3:5000 from 10.1.0.2")
	s.wantDetail(findings, "gateway-ok", "site [10.1.0.1")
}
