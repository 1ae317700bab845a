package transport

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/lab/memnet"
	"github.com/yoidnet/overlay/internal/wire"
)

// unproven shakes hands and opens a link's streams, but proves nothing.
func unproven(w world, from, to *member) *Link {
	conn := handshake(w, from, linkProtocol, to)
	return must(from.newLink(conn, conn.OpenStream))
}

func TestWrongSecretIsNoMember(t *testing.T) {
	simulate(t, func(w world) {
		a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
		sameTag := *otherKey // the tag travels in the clear
		sameTag.tag = groupKey.tag
		a.port.Close()
		for _, key := range []*GroupKey{DeriveKey("group", "wrong"), &sameTag} {
			guesser := join(a.Endpoint, key)
			guesser.port.SendPacket(b.LocalAddr(), []byte("let me in"))
			start := time.Now()
			_, err := guesser.port.Dial(w.Context(), at(b.Endpoint))
			wantError(w.T, err, "not a member")
			wantWithin(w.T, start, 2*roundTrip)
		}
		if len(b.links)+len(b.packets) != 0 {
			w.Fatal("a stranger reached the handler")
		}
	})
}

func TestProofHoldsOnlyOnItsConnectionAndInItsRole(t *testing.T) {
	simulate(t, func(w world) {
		a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
		earlier, _ := connect(w.T, a, b)
		for name, proof := range map[string]func(*Link) []byte{
			"replayed":   func(*Link) []byte { return must(linkProof(earlier.conn, groupKey, diallerProof)) },
			"other role": func(l *Link) []byte { return must(linkProof(l.conn, groupKey, acceptorProof)) },
		} {
			link := unproven(w, a, b)
			_, _ = link.Control().Write(slices.Concat(groupKey.tag[:], proof(link)))
			if answer, err := io.ReadAll(link.control.quic); quicsocket.CodeOf(err) != quicsocket.Denied || len(answer)+len(b.links) != 0 {
				w.Errorf("%s proof: answered with %x, %v", name, answer, err)
			}
		}
	})
}

func TestDiallerRefusesItsOwnProofReflected(t *testing.T) {
	simulate(t, func(w world) {
		mirror := must(quicsocket.Listen(quicsocket.Config{Conn: w.socket("192.0.2.2:1")}, linkProtocol))
		mirror.Serve(func(conn *quic.Conn) {
			must(conn.AcceptStream(mirror.Context()))
			control := must(conn.AcceptStream(mirror.Context()))
			_, _ = io.CopyN(io.Discard, control, int64(len(groupTag{})))
			_, _ = io.Copy(control, control)
		}, nil)
		defer mirror.Close()
		_, err := w.member("192.0.2.1:1").port.Dial(w.Context(), []netip.AddrPort{mirror.UDP.LocalAddr()})
		wantError(w.T, err, "not a member")
	})
}

func TestOtherVersionOrProgramIsNamed(t *testing.T) {
	simulate(t, func(w world) {
		future := linkProtocol
		future.ALPN = fmt.Sprintf("yoid-link/%d", wire.Version+1)
		newer := must(listen(Config{Conn: w.socket("192.0.2.2:1")}, future))
		defer newer.Close()
		a, start := w.member("192.0.2.1:1"), time.Now()
		_, err := a.port.Dial(w.Context(), at(newer))
		wantError(w.T, err, "192.0.2.2:1", "does not speak version 1")
		wantWithin(w.T, start, roundTrip)
	})
}

func TestGarbageReachesNobodyAndIsNotAmplified(t *testing.T) {
	simulate(t, func(w world) {
		a, b, noise := w.member("192.0.2.1:1"), w.member("192.0.2.2:1"), w.socket("192.0.2.9:1")
		ab, ba := connect(w.T, a, b)
		source := rand.NewChaCha8([32]byte{})
		random, sealed, sent := rand.New(source), groupKey.Seal([]byte("payload")), 0
		for i := range 3000 {
			packet := make([]byte, random.IntN(1500))
			_, _ = source.Read(packet)
			switch i % 3 {
			case 0:
				copy(packet, []byte{0xc0, 0, 0, 0, 1, 8}) // like a QUIC Initial
			case 1:
				packet = slices.Clone(sealed)
				packet[random.IntN(len(packet))] ^= 1 << random.IntN(8)
			}
			sent += must(noise.WriteTo(packet, net.UDPAddrFromAddrPort(b.LocalAddr())))
			time.Sleep(time.Millisecond)
		}
		transfer(w.T, ab.Data(), ba.Data(), 100<<10)
		connect(w.T, a, b)
		check(w.T, noise.SetReadDeadline(time.Now().Add(10*time.Second)))
		answered := 0
		for {
			n, _, err := noise.ReadFrom(make([]byte, 1500))
			if answered += n; err != nil {
				break
			}
		}
		if len(b.packets) != 0 || answered > sent/10 {
			w.Fatalf("%d packets delivered; %d bytes answered with %d", len(b.packets), sent, answered)
		}
	})
}

func TestSealedPacketsHideTheirPayloadAndHaveALimit(t *testing.T) {
	if strings.Contains(string(groupKey.Seal([]byte("payload"))), "payload") {
		t.Fatal("sent in the clear")
	}
	simulate(t, func(w world) {
		a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
		a.port.SendPacket(b.LocalAddr(), make([]byte, wire.MaxPacket+1))
		a.port.SendPacket(b.LocalAddr(), nil)
		if got := <-b.packets; got != "" || w.Packets(a.LocalAddr(), b.LocalAddr()) != 1 {
			w.Fatalf("a packet of %d bytes went out", len(got))
		}
	})
}

func listenWith(w world, addr string, limits quicsocket.Admission) *member {
	proto := linkProtocol
	proto.Admission = limits
	e := must(listen(Config{Conn: w.socket(addr)}, proto))
	w.Cleanup(func() { e.Close() })
	return join(e, groupKey)
}

func TestHalfOpenHandshakesCostHonestMembersOneRetry(t *testing.T) {
	simulate(t, func(w world) {
		b := listenWith(w, "192.0.2.2:1", quicsocket.Admission{RetryAbove: 4, PerSource: 4, Total: 8})
		honest, deaf := w.member("192.0.2.1:1"), w.member("192.0.2.9:1")
		w.SetPath(func(_, to netip.AddrPort) memnet.Path { return memnet.Path{Delay: oneWay, Cut: to == deaf.LocalAddr()} })
		for range 50 {
			go func() { _, _ = deaf.port.Dial(w.Context(), at(b.Endpoint)) }()
		}
		for _, c := range []struct{ after, takes time.Duration }{{time.Second, 3 * roundTrip}, {15 * time.Second, 2 * roundTrip}} {
			time.Sleep(c.after)
			start := time.Now()
			connect(w.T, honest, b)
			if took := time.Since(start); took != c.takes {
				w.Errorf("%v later a link took %v, want %v", c.after, took, c.takes)
			}
		}
	})
}

func TestStrangersAreLimitedPerSourceInAllAndInTime(t *testing.T) {
	simulate(t, func(w world) {
		b := listenWith(w, "[2001:db8::2]:1", quicsocket.Admission{PerSource: 2, Total: 4})
		refused := func(from *member) bool {
			// A refused dial is repeated, so it is told by its not getting through at the first try.
			ctx, cancel := context.WithTimeout(w.Context(), 2*roundTrip+oneWay)
			defer cancel()
			_, err := quicsocket.Race(ctx, from.socket, linkProtocol, at(b.Endpoint), func(context.Context, *quic.Conn, int) (bool, error) { return true, nil })
			return err != nil
		}
		one, sameNet, two, three := w.member("[2001:db8:1::1]:1"), w.member("[2001:db8:1::2]:1"), w.member("[2001:db8:2::1]:1"), w.member("[2001:db8:3::1]:1")
		for range 5 {
			connect(w.T, one, b) // members hold no place
		}
		start := time.Now()
		silent := unproven(w, one, b)
		got := []bool{refused(one), refused(one), refused(sameNet), refused(two), refused(two), refused(three)}
		if want := []bool{false, true, true, false, false, true}; !slices.Equal(got, want) {
			w.Fatalf("refused %v, want %v", got, want)
		}
		<-silent.conn.Context().Done()
		wantWithin(w.T, start, proofTimeout+3*roundTrip)
		connect(w.T, three, b)
	})
}

func TestFlashCrowdFromOneAddressGetsIn(t *testing.T) {
	simulate(t, func(w world) {
		b, errs := w.member("192.0.2.2:1"), make(chan error)
		const crowd = 200
		for range crowd {
			m := w.member("192.0.2.1:0")
			go func() {
				_, err := m.port.Dial(w.Context(), at(b.Endpoint))
				errs <- err
			}()
		}
		for range crowd {
			if err := <-errs; err != nil {
				w.Error(err)
			}
		}
	})
}

func FuzzOpenSealed(f *testing.F) {
	f.Add(groupKey.Seal([]byte("payload")))
	f.Add([]byte{quicsocket.SealedMarker})
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) >= quicsocket.SealOverhead {
			if payload, ok := groupKey.open(slices.Clone(b)); ok && string(payload) != "payload" {
				t.Fatalf("forged %q", payload)
			}
		}
	})
}

func TestSealOverheadIsTheSockets(t *testing.T) {
	if got := len(groupKey.Seal(nil)); got != quicsocket.SealOverhead {
		t.Errorf("an empty packet has %d bytes", got)
	}
}
