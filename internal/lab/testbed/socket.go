package testbed

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoidnet/overlay/internal/host/backoff"
	"github.com/yoidnet/overlay/internal/lab/shaper"
	"github.com/yoidnet/overlay/internal/lab/sim"
)

const (
	maxPacket = 2048
	// maxQueued bounds the packets in each of a socket's queues.
	maxQueued = 4096
)

// socket is a member's UDP socket, with the faults of its own link. It outlives
// the member's stays, so that a restart keeps the address.
type socket struct {
	raw    net.PacketConn
	opened time.Time
	// path says whether packets pass to and from an address, and how long they take.
	path func(netip.AddrPort) (delay time.Duration, open bool)

	mu       sync.Mutex
	access   sim.Access
	paused   bool
	up, down lane
	current  *plug // nil between stays
}

type packet struct {
	data []byte
	addr net.Addr
	due  time.Time
}

func (p packet) wireSize() int { return shaper.IPSize(addrPort(p.addr).Addr(), p.data) }

// lane is one direction of the link, under the socket's lock.
type lane struct {
	deliver func(packet)
	line    shaper.Line // on a clock that began at socket.opened
	waiting []packet    // by due time
	timer   *time.Timer
}

func newSocket(raw net.PacketConn, path func(netip.AddrPort) (time.Duration, bool)) *socket {
	s := &socket{raw: raw, opened: time.Now(), path: path}
	if udp, ok := raw.(*net.UDPConn); ok {
		_ = udp.SetReadBuffer(2 << 20) // or as much as the system allows
	}
	s.up.deliver = func(p packet) { _, _ = raw.WriteTo(p.data, p.addr) } // as if lost
	s.down.deliver = func(p packet) {
		if s.current != nil && len(s.current.inbox) < cap(s.current.inbox) {
			s.current.inbox <- p
		}
	}
	for _, l := range []*lane{&s.up, &s.down} {
		l.timer = time.AfterFunc(time.Hour, func() { s.change(l.release) })
	}
	return s
}

func (s *socket) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *socket) isPaused() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.paused
}

// serve returns when the socket closes.
func (s *socket) serve() {
	buffer := make([]byte, maxPacket)
	for {
		n, from, open := readNext(s.raw, buffer)
		if !open {
			return
		}
		if _, open := s.path(addrPort(from)); open {
			s.change(func() { s.pass(&s.down, packet{data: buffer[:n], addr: from}, s.access.Down, 0) })
		}
	}
}

// readNext waits for a packet, through any errors, until conn closes.
func readNext(conn net.PacketConn, buffer []byte) (n int, from net.Addr, open bool) {
	var reads backoff.Reads
	for {
		n, from, err := conn.ReadFrom(buffer)
		if err == nil || !reads.Continue(err) {
			return n, from, err == nil
		}
	}
}

func (s *socket) close() {
	_ = s.raw.Close()
	s.change(func() {
		s.current, s.up.waiting, s.down.waiting = nil, nil, nil
		s.up.timer.Stop()
		s.down.timer.Stop()
	})
}

func (s *socket) pass(l *lane, p packet, rate int64, delay time.Duration) {
	if s.paused || s.current == nil || len(l.waiting) >= maxQueued || rand.Float64() < s.access.Loss {
		return
	}
	l.line.Rate, l.line.Queue = rate, s.access.Queue
	through, ok := l.line.Pass(time.Since(s.opened), p.wireSize())
	if !ok {
		return
	}
	p.data, p.due = bytes.Clone(p.data), s.opened.Add(through+delay)
	l.waiting = slices.Insert(l.waiting, sort.Search(len(l.waiting), func(i int) bool { return l.waiting[i].due.After(p.due) }), p)
	l.release()
}

func (l *lane) release() {
	for now := time.Now(); len(l.waiting) > 0; l.waiting = l.waiting[1:] {
		if wait := l.waiting[0].due.Sub(now); wait > 0 {
			l.timer.Reset(wait)
			return
		}
		l.deliver(l.waiting[0])
	}
}

// plug is the socket as one stay's peer sees it.
type plug struct {
	socket   *socket
	inbox    chan packet
	sent     atomic.Uint64 // bytes on the wire
	deadline atomic.Pointer[time.Time]
	wake     chan struct{}
}

// plugIn cuts off the plug before.
func (s *socket) plugIn() *plug {
	p := &plug{socket: s, inbox: make(chan packet, maxQueued/4), wake: make(chan struct{}, 1)}
	p.deadline.Store(new(time.Time))
	s.change(func() { s.current, s.paused = p, false })
	return p
}

// Close silences the peer, which notices nothing: to the others it has crashed.
func (p *plug) Close() error {
	p.socket.change(func() {
		if p.socket.current == p {
			p.socket.current = nil
		}
	})
	return nil
}

func (p *plug) WriteTo(data []byte, to net.Addr) (int, error) {
	s, out := p.socket, packet{data: data, addr: to}
	delay, open := s.path(addrPort(to))
	s.change(func() {
		if s.current != p || s.paused {
			return
		}
		if p.sent.Add(uint64(out.wireSize())); open {
			s.pass(&s.up, out, s.access.Up, delay)
		}
	})
	return len(data), nil
}

func (p *plug) ReadFrom(buffer []byte) (int, net.Addr, error) {
	for {
		var expired <-chan time.Time
		if deadline := *p.deadline.Load(); !deadline.IsZero() {
			expired = time.After(time.Until(deadline))
		}
		select {
		case in := <-p.inbox:
			return copy(buffer, in.data), in.addr, nil
		case <-expired:
			return 0, nil, os.ErrDeadlineExceeded
		case <-p.wake:
		}
	}
}

func (p *plug) SetReadDeadline(t time.Time) error {
	p.deadline.Store(&t)
	select {
	case p.wake <- struct{}{}:
	default:
	}
	return nil
}

func (p *plug) SetDeadline(t time.Time) error    { return p.SetReadDeadline(t) }
func (p *plug) SetWriteDeadline(time.Time) error { return nil } // writes never block
func (p *plug) LocalAddr() net.Addr              { return p.socket.raw.LocalAddr() }
