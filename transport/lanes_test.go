package transport

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/lab/memnet"
)

// lossyRoad gives one lane about 1 Mbit/s.
var lossyRoad = road{mbps: 6, rtt: 80 * ms, buffer: 80 * ms, loss: 0.03}

// widen returns a link that has come to use lanes, and has nothing left to read.
func widen(p pair) (out, in *Link) {
	out, in = p.link()
	transfer(p.T, out.Data(), in.Data(), 1<<20)
	if n := out.Stats().Lanes; n < 3 {
		p.Fatalf("%d lanes", n)
	}
	return out, in
}

func TestLanesCarryOneStreamFasterWhicheverEndDials(t *testing.T) {
	for _, senderDials := range []bool{false, true} {
		simulate(t, func(w world) {
			p := w.pair(lossyRoad, 1, 0)
			out, in := p.link()
			if senderDials {
				out, in = connect(w.T, p.sender, p.receiver)
			}
			f, alone := saturate(w.T, out, in), p.reno()
			time.Sleep(4 * time.Second)
			if mbps := rates(4*time.Second, f, alone); mbps[0] < 2*mbps[1] {
				w.Errorf("%.1f Mbit/s with lanes and without", mbps)
			}
			if s := out.Stats(); s.BytesSent < s.DataSent*9/10 || in.Stats().BytesReceived < s.DataSent*8/10 {
				w.Errorf("the counts leave lanes out: %+v", s)
			}
		})
	}
}

func TestIdleLinkClosesItsLanesAndGoesOn(t *testing.T) {
	simulate(t, func(w world) {
		p := w.pair(lossyRoad, 1, 0)
		out, in := widen(p)
		before := out.Stats()
		time.Sleep(2*laneLinger + 5*time.Second)
		after := out.Stats()
		if after.Lanes != 1 || in.Stats().Lanes != 1 || after.BytesSent < before.BytesSent {
			w.Fatalf("from %+v to %+v", before, after)
		}
		if !out.Data().TryWrite([]byte("x")) {
			w.Fatal("TryWrite failed")
		}
		must(io.ReadFull(in.Data(), make([]byte, 1)))
		transfer(w.T, out.Data(), in.Data(), 1<<20)
		transfer(w.T, in.Data(), out.Data(), 100<<10)
	})
}

func TestLaneClosesOnlyOnceItsSegmentsAreRead(t *testing.T) {
	simulate(t, func(w world) {
		out, in := widen(w.pair(lossyRoad, 1, 0))
		sent := bytes.Repeat([]byte("0123456"), 30_000)
		must(out.Data().Write(sent))
		for range 12 {
			time.Sleep(5 * time.Second)
			transfer(w.T, in.Control(), out.Control(), 10) // as the engine's pings would
		}
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(in.Data(), got); err != nil || !bytes.Equal(got, sent) {
			w.Fatalf("the stream was damaged: %v", err)
		}
	})
}

func TestLanesKeepToTheirLimits(t *testing.T) {
	for name, c := range map[string]struct {
		road            road
		maxLanes, spare int // the sender's, and the places left at the receiver
		want            int
	}{
		"clean path":      {road{mbps: 3, rtt: 80 * ms, buffer: 20 * ms}, 0, 9, 1},
		"heavy loss":      {road{mbps: 6, rtt: 80 * ms, buffer: 80 * ms, loss: 0.2}, 0, 9, 1},
		"short path":      {road{mbps: 2, rtt: ms, buffer: 80 * ms, loss: 0.03}, 0, 9, 1},
		"released peer":   {lossyRoad, 1, 9, 1},
		"link's limit":    {lossyRoad, 3, 9, 3},
		"endpoint's room": {lossyRoad, 0, 1, 2},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w world) {
				p := w.pair(c.road, 1, c.maxLanes)
				p.receiver.lanePlaces.limit = int32(c.spare)
				out, in := p.link()
				f := saturate(w.T, out, in)
				if rates(6*time.Second, f)[0] == 0 || out.Stats().Lanes != c.want {
					w.Errorf("%d lanes, want %d", out.Stats().Lanes, c.want)
				}
				in.Close(Graceful)
				time.Sleep(time.Minute)
				if a, b := p.sender.lanePlaces.taken.Load(), p.receiver.lanePlaces.taken.Load(); a+b != 0 {
					w.Errorf("%d and %d places are still taken", a, b)
				}
			})
		})
	}
	_, err := Listen(Config{MaxLanes: 65})
	wantError(t, err, "MaxLanes is 65", "1 to 64")
}

func TestAcceptorRefusesLanesBeyondItsLimit(t *testing.T) {
	simulate(t, func(w world) {
		p := w.pair(lossyRoad, 1, 2)
		out, in := p.link()
		in.lanes.dialler.ask(5)
		time.Sleep(3 * time.Second)
		if a, b := out.Stats().Lanes, in.Stats().Lanes; a != 2 || b != 2 {
			w.Errorf("%d and %d lanes", a, b)
		}
		transfer(w.T, out.Data(), in.Data(), 10<<10)
	})
}

func TestLaneNeedsTheGroupsKeyAndTheLinksPeer(t *testing.T) {
	simulate(t, func(w world) {
		a, b, other := w.member("192.0.2.1:1"), w.member("192.0.2.2:1"), w.member("192.0.2.3:1")
		ab, _ := connect(w.T, a, b)
		for name, c := range map[string]struct {
			from   *member
			key    *GroupKey
			labels proofLabels
			want   error
		}{
			"right":          {a, groupKey, laneLabels, nil},
			"wrong key":      {a, otherKey, laneLabels, errNotMember},
			"a link's proof": {a, groupKey, linkLabels, errNotMember},
			"another member": {other, groupKey, laneLabels, errNotMember},
		} {
			_, err := c.from.prove(w.Context(), handshake(w, c.from, c.from.protocol, b), c.key, ab.lanes.tag, c.labels)
			if !errors.Is(err, c.want) {
				w.Errorf("%s: got %v, want %v", name, err, c.want)
			}
		}
		if len(b.links) != 0 {
			w.Error("a lane was taken for a link")
		}
	})
}

func TestLinkAndItsLanesEndTogether(t *testing.T) {
	write := func(segment string) func(*Link) {
		return func(l *Link) { must(l.lanes.all()[1].segments.stream.Write(must(hex.DecodeString(segment)))) }
	}
	for name, c := range map[string]struct {
		end  func(*Link)
		want Reason
	}{
		"closed":             {func(l *Link) { l.Close(Graceful) }, Graceful},
		"a lane is given up": {func(l *Link) { quicsocket.CloseConn(l.lanes.all()[1].conn, quicsocket.Abrupt) }, Abrupt},
		"finished unasked":   {func(l *Link) { l.lanes.retire(l.lanes.all()[1]) }, Malformed},
		"old segment":        {write("000000000000000178"), Malformed},
		"empty segment":      {write("0001000000000000"), Malformed},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w world) {
				p := w.pair(lossyRoad, 1, 0)
				out, in := widen(p)
				p.set(road{rtt: lossyRoad.rtt})
				lanes := in.lanes.all()
				c.end(out)
				if _, err := io.ReadAll(in.Data()); !errors.Is(err, c.want) || !errors.Is(err, net.ErrClosed) {
					w.Errorf("the reader got %v, want %v", err, c.want)
				}
				time.Sleep(time.Second)
				for _, k := range lanes {
					if k.conn.Context().Err() == nil {
						w.Error("a lane outlives its link")
					}
				}
			})
		})
	}
}

func TestUnreadLanesBlockTheWriterButNotControl(t *testing.T) {
	simulate(t, func(w world) {
		p := w.pair(lossyRoad, 1, 3)
		out, in := widen(p)
		p.set(road{rtt: lossyRoad.rtt})
		before := out.Stats().DataSent
		go func() { _, _ = out.Data().Write(make([]byte, maxStreamWindow)) }()
		time.Sleep(10 * time.Second)
		if unread := out.Stats().DataSent - before; unread == 0 || unread > 3*600<<10 {
			w.Errorf("%d bytes are unread", unread)
		}
		start := time.Now()
		transfer(w.T, out.Control(), in.Control(), 100)
		wantWithin(w.T, start, lossyRoad.rtt)
	})
}

func TestDatagramsTakeLanesAndKeepTheirOrder(t *testing.T) {
	simulate(t, func(w world) {
		out, in := w.pair(lossyRoad, 1, 0).link()
		percent, delays := cast(w.T, out, in, 3, 4*time.Second, 4*time.Second)
		if median := delays[len(delays)/2]; percent < 90 || median > lossyRoad.rtt {
			w.Errorf("%.0f%% arrived, half of them within %v", percent, median)
		}
	})
}

// These are the bytes of docs/protocol.md, which must never change.
func TestLanesOnTheWire(t *testing.T) {
	simulate(t, func(w world) {
		a := w.member("192.0.2.1:1")
		b := w.member("192.0.2.2:1")
		conn := handshake(w, a, a.protocol, b)
		bare := must(a.prove(w.Context(), conn, groupKey, groupKey.tag, linkLabels))
		ba := <-b.links
		expect := func(what string, got []byte, want string) {
			if hex.EncodeToString(got) != want {
				w.Errorf("%s is %x, want %s", what, got, want)
			}
		}
		read := func(r io.Reader, n int) []byte { return must(io.ReadAll(io.LimitReader(r, int64(n)))) }

		check(w.T, ba.SendDatagram([]byte{1}))
		check(w.T, ba.SendDatagram([]byte{0xff}))
		check(w.T, ba.SendDatagram([]byte{2}))
		for _, want := range []string{"01", "ff0000000000ff", "ff000000010102"} {
			expect("a datagram", must(conn.ReceiveDatagram(w.Context())), want)
		}
		check(w.T, conn.SendDatagram([]byte{0xff, 0, 0, 0, 9, 0, 3}))
		expect("the datagram delivered", must(ba.ReceiveDatagram(w.Context())), "03")
		ba.lanes.talk.say(noteWanted, 5)
		expect("the notes", read(must(conn.AcceptUniStream(w.Context())), 4), "02000105")

		tag := quicsocket.MAC(groupKey.linkKey[:], "lane tag", must(quicsocket.Binding(conn)))
		must(a.prove(w.Context(), handshake(w, a, a.protocol, b), groupKey, groupTag(tag[:]), proofLabels{"lane dialler", "lane acceptor"}))
		must(ba.Data().Write([]byte{4}))
		ba.lanes.used.Store(2)
		must(ba.Data().Write([]byte{5, 6}))
		expect("the data stream", must(io.ReadAll(bare.Data())), "04")
		expect("a segment", read(must(conn.AcceptUniStream(w.Context())), 10), "00000000000000020506")
	})
}

func TestLanesFollowANATThatChangesItsAddress(t *testing.T) {
	simulate(t, func(w world) {
		w.setPath(memnet.Path{Delay: 40 * ms, Loss: 0.03})
		lan := w.Hide(memnet.NAT{Public: netip.MustParseAddr("192.0.2.2")}, netip.MustParseAddrPort("10.0.0.1:1"))
		inside := newMember(w.T, Config{Conn: w.socket("10.0.0.1:1"), MaxLanes: 4})
		in, out := connect(w.T, inside, w.member("192.0.2.1:1"))
		f := saturate(w.T, out, in)
		time.Sleep(4 * time.Second)
		before := out.RemoteAddr()
		lan.Renumber(netip.MustParseAddr("192.0.2.3"))
		transfer(w.T, in.Control(), out.Control(), 10) // as the engine's ping would
		time.Sleep(2 * time.Second)
		if out.RemoteAddr() == before || rates(time.Second, f)[0] < 1 || out.Stats().Lanes != 4 {
			w.Errorf("at %v with %+v", out.RemoteAddr(), out.Stats())
		}
	})
}

func TestLinkEndsIfThePathOfOneLaneNarrows(t *testing.T) {
	simulate(t, func(w world) {
		a, b := w.member("192.0.2.1:1"), w.member("192.0.2.2:1")
		ab, ba := connect(w.T, a, b)
		a.protocol.QUIC = a.protocol.QUIC.Clone()
		a.protocol.QUIC.InitialPacketSize = 1400 // as if its lanes had discovered that
		w.setPath(memnet.Path{Delay: 40 * ms, Loss: 0.03})
		transfer(w.T, ab.Control(), ba.Control(), 50<<10)
		ab.lanes.dialler.ask(2)
		time.Sleep(2 * time.Second)
		w.setPath(memnet.Path{Delay: oneWay, MTU: 1280})
		_ = ab.lanes.all()[1].segments.stream.TryWriteAll(make([]byte, 50<<10))
		for range 20 {
			time.Sleep(500 * ms)
			ab.Stats()
		}
		if ab.conn.Context().Err() == nil {
			w.Error("the link stands still")
		}
	})
}

func TestLinkIsAGoodNeighbour(t *testing.T) {
	for buffer, most := range map[time.Duration]float64{20 * ms: 2, 3 * ms: 8} {
		simulate(t, func(w world) {
			if got := shares(w, road{mbps: 4, rtt: 80 * ms, buffer: buffer}, 1, 2); got > most {
				w.Errorf("%.1f shares on a buffer of %v", got, buffer)
			}
		})
	}
}
