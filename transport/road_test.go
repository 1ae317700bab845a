package transport

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/lab/shaper"
)

const ms = time.Millisecond

// road describes the path from a sender to a receiver. Only loss applies to the way back too.
type road struct {
	mbps        float64
	rtt, buffer time.Duration
	loss        float64
	burst       float64       // the mean run of lost packets, on the way there
	jitter      time.Duration // packets are up to this much late, and overtake each other
	policed     bool          // what passes is not delayed by the buffer
}

// bottleneck is the sender's socket.
type bottleneck struct {
	net.PacketConn
	began time.Time

	mu      sync.Mutex
	road    road
	line    shaper.Line
	random  *rand.Rand
	inBurst bool
	delay   atomic.Int64 // of the packet that is being written
}

func (b *bottleneck) set(r road) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.road, b.line.Rate, b.line.Queue = r, int64(r.mbps*1e6), r.buffer
}

func (b *bottleneck) loses() bool {
	r, chance := b.road, b.random.Float64()
	switch {
	case r.burst == 0:
		return chance < r.loss
	case b.inBurst:
		b.inBurst = chance >= 1/r.burst
	default:
		b.inBurst = chance < r.loss/r.burst
	}
	return b.inBurst
}

func (b *bottleneck) WriteTo(p []byte, to net.Addr) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Since(b.began)
	through, ok := b.line.Pass(now, shaper.IPSize(netip.IPv4Unspecified(), p))
	if !ok || b.loses() {
		return len(p), nil
	}
	if b.road.policed {
		through = now
	}
	delay := through - now + b.road.rtt/2
	if b.road.jitter == 0 {
		b.delay.Store(int64(delay))
		return b.PacketConn.WriteTo(p, to)
	}
	late := append([]byte(nil), p...)
	time.AfterFunc(delay+time.Duration(b.random.Int64N(int64(b.road.jitter))), func() { _, _ = b.PacketConn.WriteTo(late, to) })
	return len(p), nil
}

// pair is two members at the ends of a road.
type pair struct {
	world
	*bottleneck
	sender, receiver *member
}

func (w world) pair(r road, seed uint64, maxLanes int) pair {
	b := &bottleneck{PacketConn: w.socket("192.0.2.1:1"), began: time.Now(), random: rand.New(rand.NewPCG(seed, 0))}
	b.set(r)
	p := pair{w, b, newMember(w.T, Config{Conn: b, MaxLanes: maxLanes}), w.member("192.0.2.2:1")}
	near := p.sender.LocalAddr()
	w.SetPath(func(from, _ netip.AddrPort) memnet.Path {
		if from == near {
			return memnet.Path{Delay: time.Duration(b.delay.Load())}
		}
		return memnet.Path{Delay: r.rtt / 2, Loss: r.loss}
	})
	return p
}

// link returns both ends of a link that the receiver has dialled, as a child does.
func (p pair) link() (out, in *Link) {
	in, out = connect(p.T, p.receiver, p.sender)
	return out, in
}

// reno returns a flow that keeps to one connection.
func (p pair) reno() *flow {
	out, in := p.link()
	out.data.lanes = nil
	return saturate(p.T, out, in)
}

// flow fills a data stream with numbers, and checks them.
type flow struct{ got atomic.Int64 }

func saturate(t *testing.T, out, in *Link) *flow {
	f := new(flow)
	go func() {
		for b, n := make([]byte, 60<<10), uint64(0); ; {
			for at := 0; at < len(b); at, n = at+8, n+1 {
				binary.BigEndian.PutUint64(b[at:], n)
			}
			if _, err := out.Data().Write(b); err != nil {
				return
			}
		}
	}()
	go func() {
		for b, held, n := make([]byte, 16<<10), 0, uint64(0); ; {
			read, err := in.Data().Read(b[held:])
			if err != nil {
				return
			}
			f.got.Add(int64(read))
			rest := b[:held+read]
			for ; len(rest) >= 8; rest, n = rest[8:], n+1 {
				if binary.BigEndian.Uint64(rest) != n {
					t.Errorf("the stream is damaged at byte %d", 8*n)
					return
				}
			}
			held = copy(b, rest)
		}
	}()
	return f
}

// rates lets d pass, and returns what each flow has carried, in Mbit/s.
func rates(d time.Duration, flows ...*flow) []float64 {
	mbps := make([]float64, len(flows))
	for _, f := range flows {
		f.got.Store(0)
	}
	time.Sleep(d)
	for i, f := range flows {
		mbps[i] = float64(f.got.Load()) * 8 / 1e6 / d.Seconds()
	}
	return mbps
}

// cast sends numbered datagrams of an MPEG-TS packet's size at a steady rate. It returns
// the percentage that arrives of those sent after the warm-up, and their sorted delays.
func cast(t *testing.T, out, in *Link, mbps float64, warmUp, length time.Duration) (percent float64, delays []time.Duration) {
	const size = 1370
	began, done := time.Now(), make(chan struct{})
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		defer close(done)
		last := time.Duration(-1)
		for b, err := in.ReceiveDatagram(ctx); err == nil; b, err = in.ReceiveDatagram(ctx) {
			sentAt := time.Duration(binary.BigEndian.Uint64(b))
			if sentAt <= last {
				t.Errorf("the datagram of %v came after that of %v", sentAt, last)
			}
			if last = sentAt; sentAt >= warmUp {
				delays = append(delays, time.Since(began)-sentAt)
			}
		}
	}()
	interval := time.Duration(size * 8e3 / mbps)
	for due := time.Duration(0); due < warmUp+length; due += interval {
		if time.Since(began)-due > 200*ms { // as the engine's queue would drop it
			continue
		}
		time.Sleep(due - time.Since(began))
		check(t, out.SendDatagram(binary.BigEndian.AppendUint64(make([]byte, 0, size), uint64(due))[:min(size, out.MaxDatagram())]))
	}
	time.Sleep(time.Second)
	stop()
	<-done
	slices.Sort(delays)
	return 100 * float64(len(delays)) / float64(length/interval), delays
}
