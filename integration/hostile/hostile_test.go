//go:build linux

// Package hostile_test feeds bad input to a server and a member of its own, which
// run in a namespace under a cap on memory.
package hostile_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/lab/netlab"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
)

var yoidpeer, rendezvousd string

func TestMain(m *testing.M) {
	if netlab.Enabled() {
		netlab.Programs(m, map[string]*string{"cmd/yoidpeer": &yoidpeer, "cmd/rendezvousd": &rendezvousd})
	}
	m.Run()
}

const (
	groupURL = "yoid://198.18.0.1/test"
	// memoryCap ends a program that maps more. Its resident memory must stay far below.
	memoryCap   = 512 << 20
	maxResident = 128 << 20
)

// target is a program under test.
type target struct {
	*netlab.Process
	addr *net.UDPAddr
	alpn string
}

func startTarget(host *netlab.Host, port int, alpn string, command ...string) target {
	script := fmt.Sprintf(`echo msg=started pid=$$ >&2; ulimit -d %d; exec "$@"`, memoryCap>>10)
	return target{host.Start("sh", append([]string{"-c", script, "sh"}, command...)...), &net.UDPAddr{IP: net.IPv4(198, 18, 0, 1), Port: port}, alpn}
}

func (p target) peakResident(t *testing.T) int {
	status, err := os.ReadFile("/proc/" + p.Logged("started", "pid") + "/status")
	match := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)
	if match == nil {
		t.Fatalf("the program on port %d has ended: %v", p.addr.Port, err)
	}
	kB, _ := strconv.Atoi(string(match[1]))
	return kB << 10
}

// stranger dials with a certificate of the right kind, and no key of any group.
type stranger struct {
	*quic.Transport
	cert tls.Certificate
}

func newStranger(t *testing.T, conn net.PacketConn) stranger {
	public, key, _ := ed25519.GenerateKey(nil)
	der, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, key)
	if err != nil {
		t.Fatal(err)
	}
	s := stranger{&quic.Transport{Conn: conn}, tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}}
	t.Cleanup(func() { s.Close() })
	return s
}

func (s stranger) dial(ctx context.Context, to target, version int) (*quic.Conn, error) {
	//nolint:gosec // the test's own programs
	config := &tls.Config{InsecureSkipVerify: true, Certificates: []tls.Certificate{s.cert}, NextProtos: []string{fmt.Sprint(to.alpn, version)}}
	return s.Dial(ctx, to.addr, config, nil)
}

func random(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b)
	return b
}

func TestHonestMembersCarryOn(t *testing.T) {
	lab := netlab.New(t)
	wan, victim, honest, rogue := lab.WAN(), lab.Host("victim"), lab.Host("honest"), lab.Host("rogue")
	for i, host := range []*netlab.Host{victim, honest, rogue} {
		wan.Plug(host, "eth0", fmt.Sprintf("198.18.0.%d/24", i+1))
	}
	server := startTarget(victim, 7400, "yoid-rendezvous/", rendezvousd)
	server.WaitFor("listening")
	member := startTarget(victim, 7401, "yoid-link/", yoidpeer, "pipe", groupURL, "--listen", ":7401")
	member.WaitFor("joined")
	targets := []target{server, member}

	rogue.Nft(`table ip deaf { chain in { type filter hook input priority filter; udp dport 666 drop; }; }`)
	s, deaf := newStranger(t, rogue.ListenUDP("udp4", ":0")), newStranger(t, rogue.ListenUDP("udp4", ":666"))
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	wantRefusal := func(what string, conn *quic.Conn) {
		select {
		case <-conn.Context().Done():
		case <-time.After(netlab.Patience / 2): // less than QUIC's own idle timeout
			t.Errorf("%s was not refused", what)
		}
	}

	for _, step := range []struct {
		name string
		do   func(to target)
	}{
		{"garbage", func(to target) {
			for i := range 20_000 {
				packet := random(1 + i%1400)
				copy(packet, [][]byte{nil, {0xc0, 0, 0, 0, 1, 8}, {1}, {2}}[i%4]) // as QUIC, sealed packets and gauges begin
				_, _ = s.WriteTo(packet, to.addr)
			}
		}},
		{"half-open handshakes", func(to target) {
			var dials sync.WaitGroup
			for range 1000 {
				dials.Go(func() {
					ctx, cancel := context.WithTimeout(ctx, time.Second)
					defer cancel()
					_, _ = deaf.dial(ctx, to, wire.Version)
				})
			}
			dials.Wait()
		}},
		{"an unknown version", func(to target) {
			if _, err := s.dial(ctx, to, wire.Version+1); err == nil || !regexp.MustCompile("unsupported application protocol|no application protocol").MatchString(err.Error()) {
				t.Errorf("an unknown version: %v", err)
			}
		}},
		{"a forged proof or registration, and a flood behind it", func(to target) {
			for _, size := range []int{200, 16 << 20} {
				conn, err := s.dial(ctx, to, wire.Version)
				if err != nil {
					t.Fatal(err)
				}
				forged := random(size)
				for range 2 {
					if stream, err := conn.OpenStream(); err == nil {
						go func() { _, _ = stream.Write(forged); stream.Close() }()
					}
				}
				wantRefusal("a forgery", conn)
			}
		}},
		{"huge declared lengths from a member", func(to target) {
			if to.addr.Port != member.addr.Port {
				return
			}
			endpoint, err := transport.Listen(transport.Config{Conn: rogue.ListenUDP("udp4", ":0")})
			if err != nil {
				t.Fatal(err)
			}
			defer endpoint.Close()
			port, _ := endpoint.Open(transport.DeriveKey("test", ""), transport.Handler{})
			for kind := range byte(100) {
				link, err := port.Dial(ctx, []netip.AddrPort{to.addr.AddrPort()})
				if err != nil {
					t.Fatal(err)
				}
				_, _ = link.Data().Write(binary.AppendUvarint([]byte{kind}, 1<<40))
				_, _ = io.Copy(io.Discard, link.Data())
			}
			to.WaitFor("frame longer than")
		}},
	} {
		for _, to := range targets {
			step.do(to)
		}
		newcomer := honest.Start(yoidpeer, "pipe", groupURL, "--send")
		fmt.Fprintln(newcomer.Stdin, "alive after", step.name)
		newcomer.Stdin.Close()
		member.WaitFor("alive after " + step.name)
		newcomer.Wait()
	}
	for _, p := range targets {
		if peak := p.peakResident(t); peak > maxResident {
			t.Errorf("the program on port %d took %d MiB", p.addr.Port, peak>>20)
		} else {
			t.Logf("the program on port %d took %d MiB", p.addr.Port, peak>>20)
		}
	}
}
