//go:build linux

// Package netlab_test checks that the harness's faults are real, since other tests pass trivially if not.
package netlab_test

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// The probes fit a default socket buffer, but not a slow port's burst and queue.
const probes, probeSize = 100, 64

type pair struct {
	from, to *net.UDPConn
	port     *netlab.Port
}

func connect(lab *netlab.Lab, network *netlab.Network) pair {
	a, b := lab.Host("a"), lab.Host("b")
	network.Plug(a, "eth0", "198.18.0.1/24")
	return pair{a.ListenUDP("udp4", ":0"), b.ListenUDP("udp4", ":9"), network.Plug(b, "eth0", "198.18.0.2/24")}
}

func (p pair) arrivals(t *testing.T, address string) (count int) {
	t.Helper()
	for range probes {
		if _, err := p.from.WriteToUDPAddrPort(make([]byte, probeSize), netip.MustParseAddrPort(address)); err != nil {
			t.Fatal(err)
		}
	}
	for ; ; count++ {
		_ = p.to.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
		if _, err := p.to.Read(make([]byte, 1)); err != nil {
			return count
		}
	}
}

func TestOnlyALANCarriesBroadcast(t *testing.T) {
	lab := netlab.New(t)
	wan, lan := connect(lab, lab.WAN()), connect(lab, lab.LAN())
	if got := lan.arrivals(t, "198.18.0.255:9"); got != probes {
		t.Errorf("the LAN carried %d of %d", got, probes)
	}
	if got := wan.arrivals(t, "198.18.0.255:9"); got != 0 {
		t.Errorf("the WAN carried %d", got)
	}
}

func TestFaults(t *testing.T) {
	lab := netlab.New(t)
	p := connect(lab, lab.WAN())
	for _, step := range []struct {
		name        string
		apply       func()
		least, most int
	}{
		{"sound", func() {}, probes, probes},
		{"half lost", func() { p.port.Loss(50) }, 20, 80},
		{"cut", p.port.Cut, 0, 0},
		{"healed", p.port.Heal, probes, probes},
		{"slow", func() { p.port.Rate(8) }, 1, probes - 1},
	} {
		step.apply()
		if got := p.arrivals(t, "198.18.0.2:9"); got < step.least || got > step.most {
			t.Errorf("%s: %d arrived, want %d to %d", step.name, got, step.least, step.most)
		}
	}
	if _, received := p.port.Traffic(); received < 2*probes*probeSize {
		t.Errorf("the port counted only %d bytes", received)
	}
}
