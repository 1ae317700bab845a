package yoid_test

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/transport"
	"github.com/yoidnet/overlay/yoid"
)

// rogue has the open group's key, and speaks the protocol by hand.
type rogue struct {
	*world
	port *transport.Port
	root wire.Contact
}

func newRogue(w *world) *rogue {
	endpoint, err := transport.Listen(transport.Config{Conn: w.stranger.Conn()})
	w.must(err)
	w.Cleanup(func() { endpoint.Close() })
	r, key, client := &rogue{world: w}, transport.DeriveKey("test", ""), locator.NewClient(endpoint)
	defer client.Close()
	r.port, err = endpoint.Open(key, transport.Handler{})
	w.must(err)
	address, _ := locator.Parse(groupURL)
	roster, err := client.Call(w.ctx, address, key, &wire.Register{Op: wire.Look})
	w.must(err)
	r.root = roster.Roots[0]
	return r
}

func (r *rogue) dial() *transport.Link {
	r.Helper()
	link, err := r.port.Dial(r.ctx, r.root.Addrs)
	r.must(err)
	return link
}

// attach makes the rogue a child of the root.
func (r *rogue) attach() *transport.Link {
	link := r.dial()
	_, _ = link.Control().Write(wire.Append(nil, &wire.Attach{From: wire.Contact{Node: 666}, To: r.root.Node, Want: wire.Child}))
	_, _ = link.Control().Write(wire.Append(nil, &wire.Marks{Fresh: true}))
	return link
}

// wantCutOff reads the control stream to its end.
func (r *rogue) wantCutOff(what string, link *transport.Link, within time.Duration) {
	r.Helper()
	patience := time.AfterFunc(within, func() { link.Close(transport.Graceful) })
	if _, _ = io.Copy(io.Discard, link.Control()); !patience.Stop() {
		r.Errorf("%s: still linked after %v", what, within)
	}
}

func TestMemberThatNeverReadsIsCutOff(t *testing.T) {
	run(t, lan, func(w *world) {
		members := w.grow(2, yoid.GroupConfig{RetainBytes: 4 << 20})
		w.listen(members...)
		r := newRogue(w)
		link := r.attach()
		time.Sleep(time.Second)
		ctx, cancel := context.WithTimeout(w.ctx, 30*time.Second)
		defer cancel()
		w.must(members[1].send(ctx, 100, 50<<10))
		w.wantAll(time.Second, members)
		r.wantCutOff("not reading", link, time.Second)
	})
}

func TestSlowLinkIsNotTakenForOneThatNeverReads(t *testing.T) {
	run(t, lan, func(w *world) {
		members := w.grow(2, yoid.GroupConfig{})
		w.listen(members...)
		members[1].host.SetRate(0, 200_000)
		w.must(members[0].send(w.ctx, 1, 1<<20))
		w.wantAll(time.Minute, members)
	})
}

func TestBrokenFramesEndOnlyTheirLink(t *testing.T) {
	header := func(f wire.Frame, size uint64) []byte { return binary.AppendUvarint(wire.Append(nil, f)[:1], size) }
	run(t, lan, func(w *world) {
		members := w.grow(2, yoid.GroupConfig{})
		r := newRogue(w)
		for what, frame := range map[string][]byte{
			"huge frame":    header(&wire.Ping{}, 1<<40),
			"huge batch":    append(header(&wire.Batch{}, wire.MaxFrame), 0),
			"huge list":     append(header(&wire.Refuse{}, 11), 0xa1, 1, 0x9b, 0x7f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff),
			"huge message":  wire.Append(nil, &wire.Batch{Total: wire.MaxMessage + 1, Payload: []byte("x")}),
			"long rootpath": wire.Append(nil, &wire.Rootpath{Hops: make([]wire.Hop, wire.MaxRootpath+1)}),
		} {
			link := r.attach()
			_, _ = link.Data().Write(frame)
			r.wantCutOff(what, link, 10*time.Millisecond)
		}
		r.wantCutOff("no role", r.dial(), 13*time.Second)
		w.wantExchange(members)
	})
}

func TestLinksAreLimited(t *testing.T) {
	run(t, lan, func(w *world) {
		members := w.grow(2, yoid.GroupConfig{})
		r, open := newRogue(w), 0
		var links []*transport.Link
		for range 300 {
			if link, err := r.port.Dial(w.ctx, r.root.Addrs); err == nil {
				links = append(links, link)
			}
		}
		time.Sleep(time.Second)
		for _, link := range links {
			if link.Control().TryWrite(nil) {
				open++
			}
		}
		if want := 8 + 256 - 1; open != want {
			w.Errorf("%d links are open, want %d", open, want)
		}
		w.wantExchange(members)
	})
}

func TestServerCannotJoinOrStandInForAGroup(t *testing.T) {
	run(t, lan, func(w *world) {
		w.StopRendezvous()
		conn, err := w.wires.Listen(serverAddr)
		w.must(err)
		// The server names an accomplice as the root, who knows all that it knows.
		accomplice := w.newMember(yoid.Config{})
		server, err := call.Listen(transport.Config{Conn: conn}, func(r call.Request) []byte {
			if r.From == accomplice.addr {
				return locator.EncodeReply(&wire.Roster{Roots: []wire.Contact{{Node: 1, Addrs: []netip.AddrPort{w.members[1].addr}}}}, nil)
			}
			return locator.EncodeReply(&wire.Roster{Roots: []wire.Contact{{Node: 1, Addrs: []netip.AddrPort{accomplice.addr}}}}, nil)
		})
		w.must(err)
		defer server.Close()
		honest := w.join(yoid.GroupConfig{Secret: "s3cret"})
		w.enter(accomplice, yoid.GroupConfig{})
		time.Sleep(time.Minute)
		w.must(honest.send(w.ctx, 1, 10))
		w.wantSilence(accomplice)
		if accomplice.host.PacketsTo(honest.host) == 0 || len(honest.Stats().Neighbors) > 0 {
			w.Errorf("the accomplice has not tried, or is among %v", honest.Stats().Neighbors)
		}
	})
}

func TestSquatterDelaysNewcomersByOneRefreshAtMost(t *testing.T) {
	run(t, lan, func(w *world) {
		right := yoid.GroupConfig{Secret: "s3cret"}
		members := w.grow(2, right)
		w.StartRendezvous()
		squatter, newcomer := w.join(yoid.GroupConfig{}), w.newMember(yoid.Config{})
		if _, err := newcomer.peer.Join(w.ctx, groupURL, right); !errors.Is(err, yoid.ErrDenied) {
			w.Fatalf("the squatter has not got in first: %v", err)
		}
		time.Sleep(10 * time.Second)
		w.wantExchange(append(members, w.enter(newcomer, right)))
		w.wantSilence(squatter)
	})
}
