//go:build linux

package gateway_test

import (
	"encoding/binary"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

const (
	benchSize  = 1316
	benchBatch = 64
	trialTime  = 2 * time.Second
	// steadyRate, in datagrams a second, is where CPU time is first measured: 53 Mbit/s.
	steadyRate = 5000
)

// path is a stream from one site to another, through some relay.
type path struct {
	name      string
	sender    *sender
	processes []*netlab.Process
	received  atomic.Int64
	delays    chan time.Duration // of the datagrams that carry a time
}

var benchStart = time.Now()

func newPath(name, address string, from, to *site, processes ...*netlab.Process) *path {
	p := &path{name: name, sender: from.app.sender(address), processes: processes, delays: make(chan time.Duration, 1)}
	conn := ipv4.NewPacketConn(to.app.join(address))
	go func() {
		messages := make([]ipv4.Message, benchBatch)
		for i := range messages {
			messages[i].Buffers = [][]byte{make([]byte, benchSize)}
		}
		for {
			n, err := conn.ReadBatch(messages, 0)
			if err != nil {
				return
			}
			p.received.Add(int64(n))
			if sentAt := time.Duration(binary.BigEndian.Uint64(messages[0].Buffers[0])); sentAt == 0 {
				time.Sleep(time.Millisecond) // gather a batch, and leave the cores to the relays
			} else if len(p.delays) == 0 {
				p.delays <- time.Since(benchStart) - sentAt
			}
		}
	}()
	_ = ipv4.NewPacketConn(p.sender.conn).SetMulticastLoopback(false) // only saves time
	netlab.Eventually(from.t, name+" to relay", func() bool {
		p.sender.send(string(make([]byte, benchSize)))
		return p.received.Load() > 0
	})
	return p
}

var serial uint64

// offer sends at a rate for trialTime. It reports whether the sender kept up and under 0.1% was lost.
func (p *path) offer(rate int) bool {
	conn, messages := ipv4.NewPacketConn(p.sender.conn), make([]ipv4.Message, benchBatch)
	for i := range messages {
		messages[i] = ipv4.Message{Buffers: [][]byte{make([]byte, benchSize)}, Addr: net.UDPAddrFromAddrPort(p.sender.to)}
	}
	p.settle()
	before, sent, start := p.received.Load(), 0, time.Now()
	for elapsed := time.Duration(0); elapsed < trialTime; elapsed = time.Since(start) {
		due := min(int(elapsed.Seconds()*float64(rate))-sent, benchBatch)
		if due < min(benchBatch, rate/2000+1) {
			time.Sleep(time.Millisecond)
			continue
		}
		for _, m := range messages[:due] {
			serial++
			binary.BigEndian.PutUint64(m.Buffers[0][8:], serial)
		}
		n, _ := conn.WriteBatch(messages[:due], 0)
		sent += max(n, 0)
	}
	p.settle()
	lost := sent - int(p.received.Load()-before)
	return float64(sent) > 0.98*float64(rate)*trialTime.Seconds() && lost*1000 < sent
}

func (p *path) settle() {
	for before := int64(-1); before != p.received.Load(); time.Sleep(200 * time.Millisecond) {
		before = p.received.Load()
	}
}

// highestRate doubles the rate until it fails, and then bisects to within 7%.
func (p *path) highestRate() int {
	good, bad := 0, 2*steadyRate
	for p.offer(bad) {
		good, bad = bad, 2*bad
	}
	for range 4 {
		if middle := (good + bad) / 2; p.offer(middle) {
			good = middle
		} else {
			bad = middle
		}
	}
	return good
}

func (p *path) medianDelay() time.Duration {
	var delays []time.Duration
	for payload := make([]byte, benchSize); len(delays) < 500; time.Sleep(2 * time.Millisecond) {
		binary.BigEndian.PutUint64(payload, uint64(time.Since(benchStart)))
		p.sender.send(string(payload))
		select {
		case delay := <-p.delays:
			delays = append(delays, delay)
		case <-time.After(time.Second):
			delays = append(delays, time.Second)
		}
	}
	slices.Sort(delays)
	return delays[len(delays)/2]
}

// cpuPerDatagram is that of both relays together.
func (p *path) cpuPerDatagram(rate int) time.Duration {
	used := func() (total time.Duration) {
		for _, process := range p.processes {
			total += process.CPUTime()
		}
		return total
	}
	before, received := used(), p.received.Load()
	p.offer(rate)
	return (used() - before) / time.Duration(max(p.received.Load()-received, 1))
}

// BenchmarkBesideSocat compares two gateways with two socat relays, which neither encrypt nor build a tree.
func BenchmarkBesideSocat(b *testing.B) {
	const viaSocat = "239.1.1.1:5001"
	w := newWorld(b)
	w.wan.Offload = true
	from, to := w.site(), w.site()
	near, far := from.gateway(group), to.gateway(group)
	paths := []*path{
		newPath("socat", viaSocat, from, to,
			near.Start("socat", "-u", "UDP4-RECV:5001,ip-add-membership=239.1.1.1:lan0,reuseaddr,rcvbuf=4194304", "UDP4-SENDTO:"+far.wanIP+":6001"),
			far.Start("socat", "-u", "UDP4-RECV:6001,rcvbuf=4194304", "UDP4-SENDTO:"+viaSocat+",ip-multicast-loop=0,ip-multicast-if="+far.ip)),
		newPath("yoid", group, from, to, near.Process, far.Process),
	}
	for b.Loop() {
		for _, p := range paths {
			b.ReportMetric(float64(p.cpuPerDatagram(steadyRate))/1e3, p.name+"-cpu-µs@53Mbit/s")
			b.ReportMetric(float64(p.cpuPerDatagram(4*steadyRate))/1e3, p.name+"-cpu-µs@211Mbit/s")
			b.ReportMetric(float64(p.medianDelay())/1e3, p.name+"-delay-µs")
			b.ReportMetric(float64(p.highestRate())*benchSize*8/1e6, p.name+"-Mbit/s")
		}
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkFailover reports the longest loss of traffic, over all its rounds, when a Designated Member fails.
func BenchmarkFailover(b *testing.B) {
	for _, fault := range faults {
		b.Run(fault.name, func(b *testing.B) {
			r := newRedundant(b, group)
			var worst time.Duration
			var copies int
			for round := 0; b.Loop(); round++ {
				d := r.outage(round%2, fault.apply)
				worst, copies = max(worst, d.longest), copies+d.surplus
				b.Logf("round %d: lost %v; the machine stalled for %v", round, d.longest.Round(time.Millisecond), d.stall.Round(time.Millisecond))
			}
			b.ReportMetric(float64(worst.Milliseconds()), "worst-ms")
			b.ReportMetric(float64(copies), "surplus-copies")
			b.ReportMetric(0, "ns/op")
		})
	}
}
