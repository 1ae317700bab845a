//go:build linux

package gateway_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

func writeFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// awaitMember waits until a program on the host has joined a group, given as ip(8) prints it.
// The test must not have joined that group itself, or there is no telling who did.
func (n *node) awaitMember(group string) {
	n.t.Helper()
	netlab.Eventually(n.t, n.Name+" to join "+group, func() bool {
		return slices.Contains(strings.Fields(n.Run("ip", "maddr", "show", "lan0")), group)
	})
}

func TestIperfAcrossThreeIslands(t *testing.T) {
	w := newWorld(t)
	sites := []*site{w.site(), w.site(), w.site()}
	source := sites[0].app
	for _, s := range sites {
		s.gateway("239.1.1.1:5001", "239.1.1.9:5999", "[ff15::1]:5001", source.ip+"@232.1.1.1:5001+keep-source")
	}
	source.sender("239.1.1.9:5999").reach(sites[1].app.listen("239.1.1.9:5999"), sites[2].app.listen("239.1.1.9:5999"))
	report := regexp.MustCompile(`(\d+)/ *(\d+) +\(`)
	for _, c := range []struct {
		group          string
		server, client []string
	}{
		{"239.1.1.1", nil, nil},
		{"232.1.1.1", []string{"-H", source.ip}, nil},
		{"ff15::1", []string{"-V"}, []string{"-V"}},
	} {
		var servers []*netlab.Process
		for _, s := range sites[1:] {
			servers = append(servers, s.app.Start("iperf", append([]string{"-s", "-u", "-l", "1316", "-w", "2m", "-B", c.group + "%lan0"}, c.server...)...))
			s.app.awaitMember(c.group)
		}
		source.Run("iperf", append([]string{"-c", c.group, "-u", "-l", "1316", "-b", "5m", "-n", "500k"}, c.client...)...)
		for _, server := range servers {
			server.WaitFor("%)")
			counts := report.FindStringSubmatch(server.Stdout())
			if total, _ := strconv.Atoi(counts[2]); counts[1] != "0" || total < 380 {
				t.Errorf("%s: lost %s of %d", c.group, counts[1], total)
			}
			server.Kill()
		}
	}
}

func TestMPEGTSDecodesToIdenticalFrames(t *testing.T) {
	const frames = 50
	a, b, _, _ := twoSites(t, "239.1.0.0/16")
	quietly := func(args string) []string {
		return append([]string{"-nostdin", "-v", "error"}, strings.Fields(args)...)
	}
	file := filepath.Join(t.TempDir(), "source.ts")
	// The stream is longer than what is compared, since a receiver cannot tell where it ends.
	a.app.Run("ffmpeg", append(quietly("-f lavfi -i testsrc2=size=320x240:rate=25 -t 3 -c:v mpeg2video -b:v 2M"), file)...)
	checksums := quietly(fmt.Sprintf("-map 0:v -frames:v %d -f framemd5 -", frames))
	want := a.app.Run("ffmpeg", append([]string{"-i", file}, checksums...)...)

	receiver := b.app.Start("ffmpeg", append([]string{"-analyzeduration", "500000", "-i", "udp://239.1.1.2:5004?buffer_size=2000000&localaddr=" + b.app.ip}, checksums...)...)
	b.app.awaitMember("239.1.1.2")
	a.app.sender("239.1.1.2:5999").reach(b.app.listen("239.1.1.2:5999"))
	a.app.Run("ffmpeg", append([]string{"-re", "-i", file}, quietly("-c copy -f mpegts udp://239.1.1.2:5004?pkt_size=1316")...)...)
	receiver.Wait()
	sums := regexp.MustCompile(`[0-9a-f]{32}\n`)
	if got := sums.FindAllString(receiver.Stdout(), -1); len(got) != frames || !slices.Equal(got, sums.FindAllString(want, -1)) {
		t.Errorf("%d frames arrived, and they differ from the %d sent", len(got), frames)
	}
}

// avahi runs a shell command beside a D-Bus and an avahi-daemon of its own.
func (n *node) avahi(command string) *netlab.Process {
	return n.Start("unshare", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-ec", `
		hostname `+n.Name+`
		mount -t tmpfs none /run
		mkdir /run/dbus
		printf '[server]\nallow-interfaces=lan0\n[wide-area]\nenable-wide-area=no\n' >/run/avahi.conf
		dbus-daemon --system --fork
		avahi-daemon --file /run/avahi.conf --daemonize --no-chroot --no-drop-root --no-rlimits
		`+command)
}

func query(t testing.TB, name string, class dnsmessage.Class) string {
	message := dnsmessage.Message{
		Header:    dnsmessage.Header{ID: 7},
		Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName(name), Type: dnsmessage.TypeALL, Class: class}},
	}
	packed, err := message.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return string(packed)
}

func octets(address string) string { return string(netip.MustParseAddr(address).AsSlice()) }

// askUntilAnswered sends a question until a reply with the given text has come to the sender's own port.
func (n *node) askUntilAnswered(to, question, answer string) *listener {
	n.t.Helper()
	s := n.sender(to)
	replies, tries := n.record("replies", s.conn), 0
	netlab.Eventually(n.t, "an answer from "+to, func() bool {
		if tries++; tries%50 == 1 {
			s.send(question)
		}
		return strings.Contains(strings.Join(replies.heard(), ""), answer)
	})
	return replies
}

func TestAvahi(t *testing.T) {
	w := newWorld(t)
	a, b := w.site(), w.site()
	gatewayA, gatewayB := a.gatewayHost(), b.gatewayHost()
	// Both have announced themselves before there is a bridge, so only a query finds them.
	publishers := []*netlab.Process{a.app.avahi("avahi-publish -s far _demo._tcp 1234"), gatewayA.avahi("avahi-publish -s beside _demo._tcp 4321")}
	for _, p := range publishers {
		p.WaitFor("Established")
	}
	gatewayA.run("mdns")
	gatewayB.run("mdns")

	browser := b.app.avahi("avahi-browse -rp _demo._tcp")
	browser.WaitFor("=;lan0;IPv4;far;_demo._tcp;local;" + a.app.Name + ".local;")
	browser.WaitFor("=;lan0;IPv6;far;")
	browser.WaitFor("=;lan0;IPv4;beside;")
	browser.WaitFor(";1234;")

	for to, address := range map[string]string{"224.0.0.251:5353": a.app.ip, "[ff02::fb]:5353": a.app.ip6} {
		replies := b.app.askUntilAnswered(to, query(t, a.app.Name+".local.", dnsmessage.ClassINET), octets(address))
		if from := replies.lastFrom(); from.Port() != 5353 {
			t.Errorf("a plain resolver's answer came from %v", from)
		}
	}
	// Avahi on the gateway's host still gets its unicast.
	a.app.askUntilAnswered(gatewayA.ip+":5353", query(t, gatewayA.Name+".local.", dnsmessage.ClassINET), octets(gatewayA.ip))
}

func TestMDNSTakesNoUnicastAndMakesNoEcho(t *testing.T) {
	const mdns, unicastResponse = "224.0.0.251:5353", 0x8000
	w := newWorld(t)
	a, b := w.site(), w.site()
	gatewayA, gatewayB := a.gatewayHost(), b.gatewayHost()
	// Bound first, so the kernel would prefer a later socket for every address.
	responder := gatewayA.senderFrom(5353, mdns)
	unicast := gatewayA.record("unicast", responder.conn)
	gatewayA.run("mdns")
	gatewayB.run("mdns")
	near, far := a.app.listen(mdns), b.app.listen(mdns)
	responder.reach(far)
	for range 20 {
		a.app.sender(gatewayA.ip + ":5353").send("unicast")
	}
	expect(slices.Repeat([]string{"unicast"}, 20), unicast)

	asked := query(t, "printer.local.", dnsmessage.ClassINET|unicastResponse)
	responder.pace(asked, asked, asked)
	expect(slices.Repeat([]string{query(t, "printer.local.", dnsmessage.ClassINET)}, 3), far)
	near.check([]string{asked, asked, asked})
	if from := far.lastFrom().String(); from != gatewayB.ip+":5353" {
		t.Errorf("it was re-sent from %s", from)
	}
}

// Hosts ignore a response that is not from port 5353, or is unicast from beyond
// their link. Passing through a gateway must not make it valid.
func TestMDNSKeepsInvalidResponsesInvalid(t *testing.T) {
	const mdns = "224.0.0.251:5353"
	t.Run("multicast", func(t *testing.T) {
		w := newWorld(t)
		a, b := w.site(), w.site()
		a.gateway("mdns+send")
		b.gateway("mdns+receive")
		far := b.app.listen(mdns)
		a.app.sender(mdns).reach(far)
		if from := far.lastFrom(); from.Port() == 5353 {
			t.Errorf("it was re-sent from %v", from)
		}
	})
	t.Run("unicast", func(t *testing.T) {
		a, b, _, gatewayB := twoSites(t, "mdns")
		asker, far := a.app.sender(mdns), b.app.listen(mdns)
		replies := a.app.record("replies", asker.conn)
		asker.reach(far)
		proxy := far.lastFrom()
		gatewayB.Sysctl("net.ipv4.conf.all.rp_filter", "0")
		gatewayB.Sysctl("net.ipv4.conf.lan0.rp_filter", "0")
		b.app.IP("addr add 10.99.0.1/32 dev lan0")
		for payload, from := range map[string]string{"other link": "10.99.0.1:5353", "other port": b.app.ip + ":5354", "valid": b.app.ip + ":5353"} {
			(&sender{t, b.app.join(from), proxy}).send(payload)
		}
		expect([]string{"valid"}, replies)
	})
}

func TestSSDPCrossesInEachScope(t *testing.T) {
	a, b, _, _ := twoSites(t, "ssdp")
	for _, group := range []string{"[ff02::c]:1900", "[ff05::c]:1900"} {
		asker, device := a.app.sender(group), b.app.listen(group)
		replies := a.app.record("replies", asker.conn)
		asker.reach(device)
		asker.send("M-SEARCH * HTTP/1.1\r\n\r\n")
		device.await(1)
		b.app.sender(device.lastFrom().String()).send("found")
		expect([]string{"found"}, replies)
	}
}

func TestSSDPSearchGetsItsAnswer(t *testing.T) {
	a, b, _, _ := twoSites(t, "ssdp")
	dir := t.TempDir()
	config := writeFile(t, "minidlna.conf", fmt.Sprintf("network_interface=lan0\nmedia_dir=%s\ndb_dir=%s\nlog_dir=%[2]s\ninotify=no\n", t.TempDir(), dir))
	a.app.Start("minidlnad", "-S", "-f", config, "-P", filepath.Join(dir, "pid"))
	const location = "http://10.77.1.100:8200/rootDesc.xml"
	// This socket has not joined the group, so no NOTIFY can pass for an answer.
	search := "M-SEARCH * HTTP/1.1\r\nHOST: 239.255.255.250:1900\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\nST: upnp:rootdevice\r\n\r\n"
	replies := b.app.askUntilAnswered("239.255.255.250:1900", search, location)
	if reply := replies.heard()[0]; !strings.HasPrefix(reply, "HTTP/1.1 200 OK") {
		t.Errorf("the answer is %q", reply)
	}
	if found := b.app.Run("gssdp-discover", "-i", "lan0", "-n", "2", "-t", "upnp:rootdevice"); !strings.Contains(found, location) {
		t.Errorf("gssdp-discover found %q", found)
	}
}
