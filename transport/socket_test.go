package transport

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func skipWithoutIPv6(t *testing.T) {
	conn, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		t.Skip("no IPv6 loopback:", err)
	}
	conn.Close()
}

func TestRealSockets(t *testing.T) {
	for _, listen := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(listen, func(t *testing.T) {
			if listen[0] == '[' {
				skipWithoutIPv6(t)
			}
			a, b := newMember(t, Config{Listen: listen}), newMember(t, Config{Listen: listen})
			ab, ba := connect(t, a, b)
			transfer(t, ab.Data(), ba.Data(), 8<<20)
			transfer(t, ba.Data(), ab.Data(), 1<<20)
			a.port.SendPacket(b.LocalAddr(), []byte("hello"))
			if got := <-b.packets; got != "hello" {
				t.Fatalf("got packet %q", got)
			}
		})
	}
}

func TestCallersSocketStaysUsable(t *testing.T) {
	conn := must(net.ListenPacket("udp4", "127.0.0.1:0"))
	defer conn.Close()
	a := newMember(t, Config{Conn: conn})
	connect(t, a, newMember(t, Config{Conn: struct{ net.PacketConn }{closeAfter(t, must(net.ListenPacket("udp4", "127.0.0.1:0")))}}))
	check(t, a.Close())
	must(conn.WriteTo([]byte("mine"), conn.LocalAddr()))
	for b := make([]byte, 1500); ; { // late QUIC packets may come first
		n, _, err := conn.ReadFrom(b)
		check(t, err)
		if string(b[:n]) == "mine" {
			return
		}
	}
}

func closeAfter(t *testing.T, conn net.PacketConn) net.PacketConn {
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestListenErrorsNameCauseAndCure(t *testing.T) {
	taken := closeAfter(t, must(net.ListenPacket("udp4", "127.0.0.1:0")))
	for _, c := range []struct {
		cfg  Config
		want []string
	}{
		{Config{Listen: taken.LocalAddr().String()}, []string{taken.LocalAddr().String(), "choose another"}},
		{Config{Listen: "7400"}, []string{`"7400"`, "write host:port"}},
		{Config{Listen: "224.0.0.1:0"}, []string{"multicast"}},
		{Config{Listen: ":0", Conn: taken}, []string{"only one"}},
		{Config{Key: make([]byte, 32)}, []string{"32 bytes"}},
		{Config{Key: make([]byte, 64)}, []string{"unusable"}},
	} {
		_, err := Listen(c.cfg)
		wantError(t, err, c.want...)
	}
}

type flappingConn struct {
	net.PacketConn
	down atomic.Bool
}

func (c *flappingConn) WriteTo(b []byte, to net.Addr) (int, error) {
	if c.down.Load() {
		return 0, syscall.ENETUNREACH
	}
	return c.PacketConn.WriteTo(b, to)
}

func TestLinkOutlivesAnInterfaceFlap(t *testing.T) {
	simulate(t, func(w world) {
		conn := &flappingConn{PacketConn: w.socket("192.0.2.1:1")}
		ab, ba := connect(w.T, newMember(w.T, Config{Conn: conn}), w.member("192.0.2.2:1"))
		conn.down.Store(true)
		time.AfterFunc(3*time.Second, func() { conn.down.Store(false) })
		transfer(w.T, ab.Data(), ba.Data(), 100<<10)
	})
}

func TestRealSocketOutlivesAnOldDeadlineButNotItsClosing(t *testing.T) {
	conn := closeAfter(t, must(net.ListenPacket("udp4", "127.0.0.1:0")))
	check(t, conn.SetReadDeadline(time.Now()))
	a := newMember(t, Config{Conn: conn})
	ab, ba := connect(t, a, newMember(t, Config{Listen: "127.0.0.1:0"}))
	transfer(t, ba.Data(), ab.Data(), 100<<10)
	check(t, context.Cause(a.Working()))
	conn.Close()
	if <-a.Working().Done(); !errors.Is(context.Cause(a.Working()), net.ErrClosed) {
		t.Errorf("got %v", context.Cause(a.Working()))
	}
}
