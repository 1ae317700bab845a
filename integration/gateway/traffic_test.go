//go:build linux

package gateway_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// quiet is how long a test waits for what must not come, after all else has.
const quiet = 300 * time.Millisecond

// probePrefix marks the datagrams that only find out whether a path is open.
const probePrefix = "probe "

type sender struct {
	t    testing.TB
	conn *net.UDPConn
	to   netip.AddrPort
}

// sender sends with TTL 1. Programs on its own host hear it too.
func (n *node) sender(to string) *sender { return n.senderFrom(0, to) }

func (n *node) senderFrom(port uint16, to string) *sender {
	n.t.Helper()
	s := &sender{t: n.t, to: netip.MustParseAddrPort(to)}
	local := netip.IPv4Unspecified()
	if s.to.Addr().Is6() {
		local = netip.IPv6Unspecified()
	}
	s.conn = n.bind(netip.AddrPortFrom(local, port), func(conn *net.UDPConn, lan0 *net.Interface) error {
		if local.Is6() {
			return ipv6.NewPacketConn(conn).SetMulticastInterface(lan0)
		}
		return ipv4.NewPacketConn(conn).SetMulticastInterface(lan0)
	})
	return s
}

// bind binds to exactly this address, which package net will not do for a group.
func (n *node) bind(local netip.AddrPort, prepare func(*net.UDPConn, *net.Interface) error) (conn *net.UDPConn) {
	n.t.Helper()
	n.Do(func() error {
		lan0, err := net.InterfaceByName("lan0")
		if err != nil {
			return err
		}
		family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: local.Addr().As16(), Port: int(local.Port()), ZoneId: uint32(lan0.Index)})
		if local.Addr().Is4() {
			family, address = unix.AF_INET, &unix.SockaddrInet4{Addr: local.Addr().As4(), Port: int(local.Port())}
		}
		fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		file := os.NewFile(uintptr(fd), "socket")
		defer file.Close()
		set := func(name, value int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, name, value) }
		if err := errors.Join(set(unix.SO_REUSEADDR, 1), set(unix.SO_BROADCAST, 1), set(unix.SO_RCVBUFFORCE, 16<<20), unix.Bind(fd, address)); err != nil {
			return err
		}
		packetConn, err := net.FilePacketConn(file)
		if err != nil {
			return err
		}
		conn = packetConn.(*net.UDPConn)
		return prepare(conn, lan0)
	})
	n.t.Cleanup(func() { conn.Close() })
	return conn
}

func (s *sender) send(payloads ...string) {
	s.t.Helper()
	for _, payload := range payloads {
		if _, err := s.conn.WriteToUDPAddrPort([]byte(payload), s.to); err != nil {
			s.t.Error(err)
		}
	}
}

// pace sends slowly enough for a loaded machine's sockets.
func (s *sender) pace(payloads ...string) {
	s.t.Helper()
	for _, payload := range payloads {
		s.send(payload)
		time.Sleep(time.Millisecond)
	}
}

// reach sends probes until each listener has heard one.
func (s *sender) reach(listeners ...*listener) {
	s.t.Helper()
	prefix, count := fmt.Sprint(probePrefix, time.Now().UnixNano(), " "), 0
	netlab.Eventually(s.t, "a probe to "+s.to.String()+" to arrive", func() bool {
		count++
		s.send(prefix + strconv.Itoa(count))
		return !slices.ContainsFunc(listeners, func(l *listener) bool { return !l.probed(prefix) })
	})
}

const streamInterval = 5 * time.Millisecond

// stream sends numbers from 0 behind a prefix until stop, which returns when each was sent.
func (s *sender) stream(prefix string) (stop func() []time.Time) {
	var sent []time.Time
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for ticks := time.Tick(streamInterval); ; {
			select {
			case <-done:
				return
			case <-ticks:
				s.send(prefix + strconv.Itoa(len(sent)))
				sent = append(sent, time.Now())
			}
		}
	}()
	stop = sync.OnceValue(func() []time.Time {
		close(done)
		<-stopped
		return sent
	})
	s.t.Cleanup(func() { stop() })
	return stop
}

func numbers(prefix string, count int) []string {
	list := make([]string, count)
	for i := range list {
		list[i] = prefix + strconv.Itoa(i)
	}
	return list
}

type listener struct {
	t    testing.TB
	name string
	conn *net.UDPConn

	mu       sync.Mutex
	payloads []string
	probes   []string
	from     netip.AddrPort // of the latest
}

// listen hears one group, written as in a bridge, or one broadcast or unicast address.
func (n *node) listen(spec string) *listener { return n.record(spec, n.join(spec)) }

func (n *node) join(spec string) *net.UDPConn {
	n.t.Helper()
	source, address, specific := strings.Cut(spec, "@")
	if !specific {
		address = spec
	}
	local := netip.MustParseAddrPort(address)
	return n.bind(local, func(conn *net.UDPConn, lan0 *net.Interface) error {
		var member interface {
			JoinGroup(*net.Interface, net.Addr) error
			JoinSourceSpecificGroup(*net.Interface, net.Addr, net.Addr) error
		} = ipv4.NewPacketConn(conn)
		if local.Addr().Is6() {
			member = ipv6.NewPacketConn(conn)
		}
		switch group := net.UDPAddrFromAddrPort(local); {
		case specific:
			return member.JoinSourceSpecificGroup(lan0, group, &net.UDPAddr{IP: net.ParseIP(source)})
		case local.Addr().IsMulticast():
			return member.JoinGroup(lan0, group)
		}
		return nil
	})
}

func (n *node) record(what string, conn *net.UDPConn) *listener {
	l := &listener{t: n.t, name: what + " at " + n.Name, conn: conn}
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			size, from, err := conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			l.mu.Lock()
			if payload := string(buffer[:size]); strings.HasPrefix(payload, probePrefix) {
				l.probes = append(l.probes, payload)
			} else {
				l.payloads = append(l.payloads, payload)
			}
			l.from = from
			l.mu.Unlock()
		}
	}()
	return l
}

func (l *listener) probed(prefix string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(l.probes, func(p string) bool { return strings.HasPrefix(p, prefix) })
}

// heard leaves out probes.
func (l *listener) heard() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.payloads)
}

func (l *listener) lastFrom() netip.AddrPort {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.from
}

func (l *listener) await(count int) {
	l.t.Helper()
	deadline := time.Now().Add(netlab.Patience)
	for ; len(l.heard()) < count; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			l.t.Fatalf("%s heard %d datagrams, want %d", l.name, len(l.heard()), count)
		}
	}
}

// expect checks that each listener has heard exactly these payloads, in any order.
func expect(want []string, listeners ...*listener) {
	listeners[0].t.Helper()
	for _, l := range listeners {
		l.await(len(want))
	}
	time.Sleep(quiet)
	for _, l := range listeners {
		l.check(want)
	}
}

func (l *listener) check(want []string) {
	l.t.Helper()
	if got := l.heard(); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		l.t.Errorf("%s heard %d datagrams, want %d others: %.20q", l.name, len(got), len(want), got[:min(len(got), 10)])
	}
}
