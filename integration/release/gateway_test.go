//go:build linux

package release_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// bridges has each way in which gateways carry a datagram, and an address that it covers.
var bridges = []struct{ spec, address string }{
	{"239.1.1.1:5001", "239.1.1.1:5001"},
	{"239.1.1.2:5002+reliable", "239.1.1.2:5002"},
	{"239.2.0.0/16", "239.2.3.4:5003"},
	{"[ff15::1]:5004", "[ff15::1]:5004"},
}

// site is a LAN with a host for applications.
type site struct {
	*world
	url, name    string
	lan          *netlab.Network
	app          *netlab.Host
	number, size int
}

func newSite(w *world, url string, number int) *site {
	s := &site{world: w, url: url, name: fmt.Sprint("site-", number), lan: w.lab.LAN(), number: number}
	s.app = w.lab.Host(s.name)
	s.plug(s.app)
	s.app.IP("route add default dev lan0", "route add ::/0 dev lan0")
	return s
}

func (s *site) plug(h *netlab.Host) {
	s.size++
	s.lan.Plug(h, "lan0", fmt.Sprintf("10.77.%d.%d/24", s.number, s.size), fmt.Sprintf("fd77:%d::%d/64", s.number, s.size))
}

func (s *site) gateway(v *version) *daemon {
	s.t.Helper()
	h := s.host(v)
	s.plug(h.Host)
	args := []string{"gateway", s.url, "--secret", mixedForms, "--interface", "lan0"}
	for _, b := range bridges {
		args = append(args, "--bridge", b.spec)
	}
	return h.daemon("yoidpeer", args...)
}

func (d *daemon) gatewayState() string {
	for _, g := range d.status().Groups {
		return g.Gateway.State
	}
	return ""
}

// reach sends on each bridge until a small and a fragmented datagram have arrived whole.
func (s *site) reach(far *site) {
	s.t.Helper()
	sender := s.app.ListenUDP("udp", ":0")
	for _, b := range bridges {
		group := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(b.address))
		var listener *net.UDPConn
		far.app.Do(func() error {
			lan0, err := net.InterfaceByName("lan0")
			if err == nil {
				listener, err = net.ListenMulticastUDP("udp", lan0, group)
			}
			return err
		})
		defer listener.Close()
		buffer := make([]byte, 1<<16)
		for _, size := range []int{100, 5000} {
			netlab.Eventually(s.t, fmt.Sprintf("%d bytes to cross %s from %s", size, b.spec, s.name), func() bool {
				payload := noise(size) // a repeated one would look like a loop
				if _, err := sender.WriteToUDP(payload, group); err != nil {
					s.t.Fatal(err)
				}
				_ = listener.SetReadDeadline(time.Now().Add(200 * time.Millisecond)) // it is open
				for {
					if n, err := listener.Read(buffer); err != nil || bytes.Equal(buffer[:n], payload) {
						return err == nil
					}
				}
			})
		}
	}
}

func TestOldAndNewGatewaysBridgeAndElect(t *testing.T) {
	eachVersion(t, "first", func(t *testing.T, v *version) {
		w := newWorld(t)
		url := w.rendezvous(v) + "office"
		a, b := newSite(w, url, 1), newSite(w, url, 2)
		first := a.gateway(v)
		b.gateway(v.other())
		a.reach(b)
		b.reach(a)

		// A gateway that could not read the other's beacons would elect itself.
		second := a.gateway(v.other())
		var since time.Time
		netlab.Eventually(t, "the LAN's second gateway to stand by", func() bool {
			if one, two := first.gatewayState(), second.gatewayState(); one == "standby" && two == "designated" {
				first, second = second, first // as after a stall of the machine
			} else if one != "designated" || two != "standby" || since.IsZero() {
				since = time.Now()
			}
			return time.Since(since) > 2*time.Second
		})
		first.Kill()
		a.reach(b)
		b.reach(a)
	})
}
