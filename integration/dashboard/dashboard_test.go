//go:build linux

package dashboard_test

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/yoid"
)

const (
	groupURL = "yoid://127.0.0.1/orders"
	secret   = "hunter2"
	drawn    = `[...document.querySelectorAll(".member:not(.gone)")]`
)

// parents returns the drawing as each member's name and its parent's.
func (p *page) parents() map[string]string {
	return evaluate[map[string]string](p, `{
		const name = (id) => document.querySelector('.member[data-id="' + id + '"] .name')?.textContent ?? "";
		Object.fromEntries(`+drawn+`.map((m) => [name(m.dataset.id), name(m.dataset.parent)]))
	}`)
}

func (p *page) waitForTree(size int) (parents map[string]string) {
	p.t.Helper()
	netlab.Eventually(p.t, fmt.Sprintf("one tree of %d on the page", size), func() bool {
		parents = p.parents()
		children := 0
		for _, parent := range parents {
			if _, shown := parents[parent]; shown {
				children++
			}
		}
		return len(parents) == size && children == size-1 && !evaluate[bool](p, `!!document.querySelector(".member.foster")`)
	})
	return parents
}

func TestKilledMemberVanishesAndItsChildrenMove(t *testing.T) {
	host := netlab.New(t).Host("host")
	host.Start(rendezvousd).WaitFor("listening")
	members := map[string]*netlab.Process{}
	join := func(name string, flags ...string) *netlab.Process {
		members[name] = host.Start(yoidpeer, append([]string{"pipe", groupURL, "--name", name, "--secret", secret, "--max-neighbors", "3"}, flags...)...)
		members[name].WaitFor("joined")
		return members[name]
	}
	watcher := join("watcher", "--http", "0")
	for i := range 8 {
		join(fmt.Sprint("member-", i))
	}
	p := open(t, host, watcher.Logged("serving the dashboard", "url"))
	before := p.waitForTree(9)

	var victim string
	for _, parent := range before {
		if parent != "" && parent != "watcher" {
			victim = parent
		}
	}
	members[victim].Kill()
	after := p.waitForTree(8)
	if _, shown := after[victim]; shown {
		t.Errorf("%s is still drawn: %v", victim, after)
	}
	p.waitForText("#events", victim+" is gone")
	for child, parent := range before {
		if parent == victim {
			p.waitForText("#events", child+" moved under ")
		}
	}

	// Whoever sends is marked, and what it sends is counted.
	talker := slices.Min(slices.Collect(maps.Keys(after)))
	netlab.Eventually(t, "a sender on the page", func() bool {
		fmt.Fprintln(members[talker].Stdin, "hello")
		return evaluate[string](p, `document.querySelector(".member.sending .name")?.textContent ?? ""`) == talker
	})

	const script, image = "<script>ran=1</script>", "<img src=x onerror='ran=1'>"
	join(script)
	join("\x1b[2J\xff" + image)
	p.waitForText("#events", `\x1b[2J\xff`+image+" joined")
	if _, shown := p.waitForTree(10)[script]; !shown || evaluate[bool](p, `"ran" in window || !!document.querySelector("main :is(script, img)")`) {
		t.Error("a name did not stay text")
	}
	if strings.Contains(evaluate[string](p, "document.documentElement.outerHTML"), secret) {
		t.Error("the page shows the secret")
	}
	p.shoot("group", "light")
}

func TestTwoHundredMembersStayReadable(t *testing.T) {
	host := netlab.New(t).Host("host")
	watcher := host.Start(yoidpeer, "pipe", groupURL, "--serve", "--name", "watcher", "--http", "0")
	watcher.WaitFor("joined")
	for i := range 199 {
		peer, err := yoid.NewPeer(yoid.Config{Conn: host.ListenUDP("udp", "127.0.0.1:0"), Name: fmt.Sprintf("node-%03d", i)})
		if err == nil {
			t.Cleanup(func() { peer.Close() })
			_, err = peer.Join(t.Context(), groupURL, yoid.GroupConfig{})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	p := open(t, host, watcher.Logged("serving the dashboard", "url"))
	p.waitUntil(drawn + ".length === 200")

	// The ring shows every name at once: none is cut off, or drawn under 9 pixels.
	p.waitUntil(`{
		const frame = document.querySelector("#canvas").getBoundingClientRect();
		` + drawn + `.map((m) => m.querySelector("text")).every((label) => {
			const box = label.getBoundingClientRect(), { a, b } = label.getScreenCTM();
			return parseFloat(getComputedStyle(label).fontSize) * Math.hypot(a, b) >= 9 &&
				box.left >= frame.left && box.right <= frame.right && box.top >= frame.top && box.bottom <= frame.bottom;
		})
	}`)
	const ink = `getComputedStyle(document.querySelector(".member text")).fill`
	p.shoot("ring", "light")
	lightInk := evaluate[string](p, ink)
	if p.shoot("ring", "dark"); evaluate[string](p, ink) == lightInk {
		t.Error("the dark page has the light one's colours")
	}

	p.must(chromedp.Do(p.ctx, chromedp.Click("#shapes button")))
	p.waitUntil(`{
		const boxes = ` + drawn + `.map((m) => m.querySelector("rect").getBoundingClientRect());
		const apart = (a, b) => a.right <= b.left || b.right <= a.left || a.bottom <= b.top || b.bottom <= a.top;
		boxes.length === 200 && boxes.every((a) => a.width > 0 && boxes.every((b) => a === b || apart(a, b)))
	}`)
	p.shoot("rows", "light")
	p.must(chromedp.Do(p.ctx, chromedp.SendKeys("#find", "Node-123")))
	p.waitUntil(`document.querySelectorAll(".member:not(.dim, .gone)").length === 1`)
}

func TestDemoKeepsRunning(t *testing.T) {
	host := netlab.New(t).Host("host")
	demo := host.Start(yoidpeer, "demo", "--http", "0")
	p := open(t, host, demo.Logged("serving the dashboard", "url"))
	demo.WaitFor("members under it:")
	p.waitForText("#events", " is gone")
	p.waitForText("#events", " joined")
	p.waitUntil(`document.querySelector(".member.sending") !== null && !document.querySelector(".member.gone")`)
	p.shoot("demo", "light")
	p.shoot("demo", "dark")
	p.must(chromedp.Do(p.ctx, chromedp.Navigate("about:blank")))
	if status := demo.Stop(); status != 0 {
		t.Errorf("SIGTERM gave status %d", status)
	}
}

func TestServerShowsItsClusterAndLoad(t *testing.T) {
	host := netlab.New(t).Host("host")
	var server *netlab.Process
	for i := 3; i > 0; i-- {
		ip := fmt.Sprint("127.0.0.", i)
		server = host.Start(rendezvousd, "--listen", ip+":7400", "--http", "0",
			"--cluster-listen", ip+":7946", "--cluster-join", "127.0.0.3:7946", "--cluster-secret", secret)
		server.WaitFor("listening")
	}
	p := open(t, host, server.Logged("serving the dashboard", "url"))
	p.waitForText("#servers", "Cluster of 3")
	p.waitForText("#servers", "127.0.0.2:7946")
	host.Start(yoidpeer, "pipe", groupURL, "--secret", secret).WaitFor("joined")
	host.Start(yoidpeer, "pipe", groupURL).Wait()
	p.waitForText("#servers", "Refused: 1 wrong secret")
	if text := evaluate[string](p, "document.body.innerText"); strings.Contains(text, "orders") || strings.Contains(text, secret) {
		t.Errorf("the page gives away a group or a secret:\n%s", text)
	}
	p.shoot("server", "dark")
}

func TestGatewayShowsTheBridgesOfEachGroupInItsFile(t *testing.T) {
	lab := netlab.New(t)
	host, camera, lan := lab.Host("host"), lab.Host("camera"), lab.LAN()
	lan.Plug(host, "lan0", "10.1.0.1/24")
	lan.Plug(camera, "lan0", "10.1.0.2/24")
	camera.IP("route add 224.0.0.0/4 dev lan0")
	config := filepath.Join(t.TempDir(), "gateway.yaml")
	if err := os.WriteFile(config, []byte(`
interface: lan0
secret: `+secret+`
http: 0
groups:
  - {url: "yoid://127.0.0.1/office", bridge: [mdns, ssdp]}
  - {url: "yoid://127.0.0.1/tv", bridge: "239.1.2.3:5000"}
`), 0o600); err != nil {
		t.Fatal(err)
	}
	host.Start(rendezvousd).WaitFor("listening")
	gateway := host.Start(yoidpeer, "gateway", "--config", config)
	url := gateway.Logged("serving the dashboard", "url")
	p := open(t, host, url)
	p.waitForText("#groups", "office")
	p.waitForText("#groups", "tv")
	p.must(chromedp.Do(p.ctx, chromedp.Click("#groups button:last-child")))
	p.waitForText("#bridges", "239.1.2.3:5000")
	p.waitForText("#bridges", "designated")

	socket := camera.ListenUDP("udp4", ":0")
	for range 17 {
		if _, err := socket.WriteToUDPAddrPort([]byte("frame"), netip.MustParseAddrPort("239.1.2.3:5000")); err != nil {
			t.Fatal(err)
		}
	}
	p.waitUntil(`document.querySelector("#bridges td:nth-child(2)").firstChild.textContent === "17"`)
	p.shoot("gateway", "light")

	p.must(chromedp.Do(p.ctx, chromedp.Navigate(url+"/metrics")))
	metrics := evaluate[string](p, "document.body.innerText")
	if !regexp.MustCompile(`yoid_gateway_datagrams_total\{bridge="239.1.2.3:5000",group="tv",peer="\w+",stage="heard"\} 17\n`).MatchString(metrics) {
		t.Errorf("the metrics lack the 17 datagrams:\n%s", metrics)
	}
}
