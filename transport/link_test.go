package transport

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/wire"
)

func TestLinkKnowsBothEndsAfterTwoRoundTrips(t *testing.T) {
	simulate(t, func(w world) {
		public, private, _ := ed25519.GenerateKey(nil)
		a, b := newMember(w.T, Config{Conn: w.socket("192.0.2.1:1"), Key: private}), w.member("192.0.2.2:1")
		start := time.Now()
		ab, ba := connect(w.T, a, b)
		wantWithin(w.T, start, 2*roundTrip)
		if ab.Peer() != b.PublicKey() || ba.Peer() != [32]byte(public) || ba.RemoteAddr() != a.LocalAddr() {
			w.Fatal("an end has the wrong identity or address")
		}
		transfer(w.T, ba.Data(), ab.Data(), 100) // the acceptor may speak first
		transfer(w.T, ab.Control(), ba.Control(), 100)
	})
}

func TestSmallestMTUWithLoss(t *testing.T) {
	for _, addrs := range [][2]string{{"192.0.2.1:1", "192.0.2.2:1"}, {"[2001:db8::1]:1", "[2001:db8::2]:1"}} {
		simulate(t, func(w world) {
			w.setPath(memnet.Path{Delay: oneWay, MTU: 1280})
			a, b := w.member(addrs[0]), w.member(addrs[1])
			ab, ba := connect(w.T, a, b)
			a.port.SendPacket(b.LocalAddr(), make([]byte, wire.MaxPacket))
			if got := <-b.packets; len(got) != wire.MaxPacket {
				w.Fatalf("a packet of %d bytes", len(got))
			}
			transfer(w.T, ab.Data(), ba.Data(), 200<<10)
			size := ab.MaxDatagram()
			check(w.T, ab.SendDatagram(make([]byte, size)))
			if got, err := ba.ReceiveDatagram(w.Context()); err != nil || len(got) != size || size < wire.MaxPacket {
				w.Fatalf("a datagram of %d bytes arrived as %d, %v", size, len(got), err)
			}
			w.setPath(memnet.Path{Delay: oneWay, MTU: 1280, Loss: 0.05})
			transfer(w.T, ab.Data(), ba.Data(), 200<<10)
		})
	}
}

func TestUnreadDataDoesNotBlockControl(t *testing.T) {
	simulate(t, func(w world) {
		ab, ba := connect(w.T, w.member("192.0.2.1:1"), w.member("192.0.2.2:1"))
		go func() { _, _ = ab.Data().Write(make([]byte, 2*maxStreamWindow)) }()
		time.Sleep(2 * countInterval)
		if n := ab.Stats().DataSent; n == 0 || n > maxStreamWindow {
			w.Fatalf("wrote %d bytes to a member that never reads", n)
		}
		transfer(w.T, ab.Control(), ba.Control(), 1<<20)
	})
}

func TestCloseTellsTheOtherEndWhy(t *testing.T) {
	simulate(t, func(w world) {
		a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
		for name, end := range map[string]func(*Link){
			"graceful": func(l *Link) { l.Close(Graceful) },
			"abrupt":   func(l *Link) { l.Close(Abrupt) },
		} {
			ab, ba := connect(w.T, a, b)
			end(ab)
			if _, err := io.ReadAll(ba.Control()); !errors.Is(err, net.ErrClosed) || errors.Is(err, Graceful) != (name == "graceful") {
				w.Errorf("%s close: %v", name, err)
			}
		}
		_, ba := connect(w.T, a, b)
		start := time.Now()
		check(w.T, a.Close())
		if _, err := io.ReadAll(ba.Control()); !errors.Is(err, Abrupt) {
			w.Errorf("closed endpoint: %v", err)
		}
		wantWithin(w.T, start, oneWay)
	})
}

func TestManyGroupsShareOneSocket(t *testing.T) {
	simulate(t, func(w world) {
		a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
		var groups [][2]*member
		for i := range 50 {
			key := DeriveKey(fmt.Sprint(i), "")
			groups = append(groups, [2]*member{join(a.Endpoint, key), join(b.Endpoint, key)})
		}
		for i, g := range groups {
			ab, ba := connect(w.T, g[0], g[1])
			transfer(w.T, ab.Data(), ba.Data(), 10+i)
			g[0].port.SendPacket(b.LocalAddr(), fmt.Append(nil, i))
			if got := <-g[1].packets; got != fmt.Sprint(i) {
				w.Fatalf("group %d got packet %q", i, got)
			}
		}
		_, err := a.Open(groupKey, Handler{})
		wantError(w.T, err, "already in that group")

		b.port.Close()
		_, err = a.port.Dial(w.Context(), at(b.Endpoint))
		wantError(w.T, err, "not a member")
		connect(w.T, a, join(b.Endpoint, groupKey))
	})
}

func TestDialTakesTheAddressThatWorks(t *testing.T) {
	simulate(t, func(w world) {
		a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
		stranger := w.member("192.0.2.3:1")
		stranger.port.Close()
		silent := netip.MustParseAddrPort("192.0.2.4:1")
		start := time.Now()
		link, err := a.port.Dial(w.Context(), []netip.AddrPort{silent, a.LocalAddr(), stranger.LocalAddr(), b.LocalAddr(), b.LocalAddr()})
		check(w.T, err)
		wantWithin(w.T, start, 3*roundTrip)
		time.Sleep(time.Second)
		if link.Peer() != b.PublicKey() || len(b.links) != 1 || len(a.links) != 0 {
			w.Fatalf("linked to %v; %d and %d links accepted", link.RemoteAddr(), len(a.links), len(b.links))
		}

		start = time.Now()
		_, err = a.port.Dial(w.Context(), []netip.AddrPort{silent})
		wantError(w.T, err, "no answer from 192.0.2.4:1", "UDP")
		wantWithin(w.T, start, 5*time.Second)
		_, err = a.port.Dial(w.Context(), []netip.AddrPort{netip.MustParseAddrPort("224.0.0.1:1"), netip.MustParseAddrPort("[2001:db8::1]:1")})
		wantError(w.T, err, "none of the addresses")
	})
}

func TestDialEndsWithItsContextPortOrEndpoint(t *testing.T) {
	for _, c := range []struct {
		stop func(*member, context.CancelFunc)
		want error
	}{
		{func(_ *member, cancel context.CancelFunc) { cancel() }, context.Canceled},
		{func(m *member, _ context.CancelFunc) { m.port.Close() }, net.ErrClosed},
		{func(m *member, _ context.CancelFunc) { m.Close() }, net.ErrClosed},
	} {
		for after := oneWay / 2; after < 2*roundTrip; after += oneWay { // at each stage
			simulate(t, func(w world) {
				a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
				ctx, cancel := context.WithCancel(w.Context())
				defer cancel()
				time.AfterFunc(after, func() { c.stop(a, cancel) })
				start := time.Now()
				if _, err := a.port.Dial(ctx, at(b.Endpoint)); !errors.Is(err, c.want) {
					w.Errorf("stopped after %v: got %v, want %v", after, err, c.want)
				}
				wantWithin(w.T, start, after)
			})
		}
	}
}

func TestRestartedPeerResetsItsOldLinks(t *testing.T) {
	simulate(t, func(w world) {
		_, key, _ := ed25519.GenerateKey(nil)
		socket := w.socket("192.0.2.2:1")
		ab, _ := connect(w.T, w.member("192.0.2.1:1"), newMember(w.T, Config{Conn: socket, Key: key}))
		time.Sleep(time.Second)
		socket.Close()
		newMember(w.T, Config{Conn: w.socket("192.0.2.2:1"), Key: key})
		start := time.Now()
		_, _ = ab.Control().Write(make([]byte, 100))
		_, err := io.ReadAll(ab.Control())
		wantError(w.T, err, "stateless reset")
		if _, leaked := errors.AsType[*quic.StatelessResetError](err); leaked || !errors.Is(err, net.ErrClosed) {
			w.Errorf("got %#v", err)
		}
		wantWithin(w.T, start, roundTrip)
	})
}

func TestDataSentGrowsDuringASlowWrite(t *testing.T) {
	simulate(t, func(w world) {
		ab, ba := connect(w.T, w.member("192.0.2.1:1"), w.member("192.0.2.2:1"))
		w.SetRate(ab.RemoteAddr(), 0, 100_000)
		const size = 400 << 10 // takes over 30 s
		go func() { _, _ = ab.Data().Write(make([]byte, size)) }()
		go func() { _, _ = io.Copy(io.Discard, ba.Data()) }()
		for sent := uint64(0); sent < size; {
			time.Sleep(5 * time.Second)
			now := ab.Stats().DataSent
			if now == sent || now > size || now-sent > size/2 {
				w.Fatalf("the count went from %d to %d", sent, now)
			}
			sent = now
		}
	})
}

func TestLinksArmTheBrake(t *testing.T) {
	simulate(t, func(w world) {
		to := w.member("10.0.0.2:1")
		dialled, accepted := connect(w.T, w.member("10.0.0.1:1"), to)
		check(w.T, dialled.SendDatagram([]byte("x")))
		must(accepted.ReceiveDatagram(w.Context()))
		if !to.socket.UDP.BrakeArmed() {
			w.Error("the brake was not told of a datagram")
		}
	})
}
