package datagram

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

func pair(t testing.TB) (sender, receiver *node) {
	tr := newTree(t, Config{}, 1)
	tr.nodes[2].Subscribe("c", true)
	tr.settle()
	return tr.nodes[1], tr.nodes[2]
}

func packets(n *node, to wire.Link) (all [][]byte) {
	for b := n.Next(to, nil, 1200); b != nil; b = n.Next(to, nil, 1200) {
		all = append(all, b)
	}
	return all
}

func TestSmallDatagramsShareAPacket(t *testing.T) {
	sender, receiver := pair(t)
	for range 110 {
		sender.Send(wire.Datagram{Channel: "c", Data: make([]byte, 100)})
	}
	sent := packets(sender, 2)
	for _, b := range sent {
		receiver.Handle(1, b)
	}
	if len(sent) != 10 || len(receiver.got) != 110 {
		t.Errorf("%d datagrams came in %d packets", len(receiver.got), len(sent))
	}
}

func TestFragmentsSurviveReorderingButNotLoss(t *testing.T) {
	sender, receiver := pair(t)
	for i := range 10 {
		data := bytes.Repeat([]byte{byte(i)}, 5000)
		sender.Send(wire.Datagram{Channel: "c", Data: data})
		fragments := packets(sender, 2)
		slices.Reverse(fragments)
		if i == 2 {
			fragments = fragments[1:]
		}
		for _, b := range append(fragments[:1:1], fragments...) {
			receiver.Handle(1, b)
		}
		if got := receiver.take(); (len(got) == 0) != (i == 2) || i != 2 && !bytes.Equal(got[0].Data, data) {
			t.Errorf("datagram %d arrived %d times, or changed", i, len(got))
		}
	}
	if n := receiver.Counts().Incomplete; n != 1 {
		t.Errorf("%d counted as incomplete", n)
	}
}

func TestAFullQueueDropsTheOldestOfTheLowest(t *testing.T) {
	sender, receiver := pair(t)
	for i := range 120 {
		sender.Send(wire.Datagram{Channel: "c", Data: make([]byte, 60_000), Priority: int8(i%3 - 1)})
	}
	sender.tree.settle()
	var count [3]int
	for _, d := range receiver.got {
		count[d.Priority+1]++
	}
	last := receiver.got[len(receiver.got)-1]
	if count[2] != 40 || count[0] != 0 || last.Seq != 119 || receiver.got[0].Priority != 1 ||
		sender.Counts().QueueFull != uint64(120-len(receiver.got)) {
		t.Errorf("got %v by priority, ending with %d; counts %+v", count, last.Seq, sender.Counts())
	}
}

func TestSeenAgreesWithASet(t *testing.T) {
	random, clk := rand.New(rand.NewPCG(1, 2)), &clock.Clock{Now: 1}
	var s seen
	had, newest := map[uint64]bool{}, uint64(10_000)
	for range 100_000 {
		seq := newest + 20 - random.Uint64N(100)
		if random.IntN(100) == 0 {
			seq = newest + 6000 - random.Uint64N(12000)
		}
		want := !had[seq] && (seq+seenWindow > newest || len(had) == 0)
		if got := s.first(clk, &wire.Datagram{Seq: seq}, false); got != want {
			t.Fatalf("%d after %d: new is %v", seq, newest, got)
		}
		if len(had) == 0 {
			newest = seq
		}
		had[seq], newest = true, max(newest, seq)
	}
}

// The limit on entries is tiny, so that links merge, except and unmerge all the time.
func TestSubscribersGetExactlyTheirChannels(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		parents := []wire.Link{1, 1, 2, 2, 4, 5}
		tr := newTree(t, Config{MergeAbove: 1 + int(seed)}, parents...)
		tr.slowJobs = seed%2 == 1
		channel := func() string { return fmt.Sprintf("%b", 1+random.IntN(1+random.IntN(100))) }
		for range 300 {
			for range random.IntN(8) {
				tr.nodes[1+random.IntN(7)].Subscribe(channel(), random.IntN(3) > 0)
			}
			if child := 2 + random.IntN(60); child <= 7 {
				tr.unlink(wire.Link(child), parents[child-2])
				parents[child-2] = wire.Link(1 + random.IntN(child-1))
				tr.link(wire.Link(child), parents[child-2])
			}
			if child := wire.Link(2 + random.IntN(30)); child <= 7 { // as the root role moves
				tr.link(parents[child-2], child)
				tr.settle()
				tr.wantTold()
				tr.link(child, parents[child-2])
			}
			tr.advance(time.Duration(random.IntN(8)) * time.Second)
			tr.wantTold()
			for range 10 {
				sender, c := tr.nodes[1+random.IntN(7)], channel()
				sender.Send(wire.Datagram{Channel: c})
				tr.settle()
				for _, n := range tr.nodes[1:] {
					if got, want := len(n.take()), n.subscribed[c] && n != sender; got > 1 || (got == 1) != want {
						t.Fatalf("seed %d: node %d got %d copies on %s; subscribed: %v", seed, n.id, got, c, want)
					}
				}
			}
		}
		for _, n := range tr.nodes[1:] {
			for c := range n.subscribed {
				n.Subscribe(c, false)
			}
		}
		for range 20 {
			tr.advance(maxSampleWait)
		}
		for _, n := range tr.nodes[1:] {
			if n.inUse() {
				t.Errorf("seed %d: node %d keeps entries that nobody wants", seed, n.id)
			}
		}
	}
}

func FuzzHandle(f *testing.F) {
	route := []wire.Waypoint{{Node: 1, Span: 3}, {Node: 2, Span: 2, Target: 1}, {Node: 3, Span: 1}}
	f.Add(wire.AppendDatagram(nil, &wire.Datagram{Channel: "c", Seq: 1, Data: []byte("x")}, nil))
	f.Add(wire.AppendDatagram(nil, &wire.Datagram{Channel: "c", Seq: 1, Route: route}, nil))
	f.Add(wire.AppendFragment(nil, wire.Fragment{Count: 1, Data: []byte{0, 3, 0}}))
	f.Fuzz(func(t *testing.T, packet []byte) {
		tr := newTree(t, Config{}, 1, 2)
		tr.nodes[3].Subscribe("c", true)
		tr.settle()
		tr.nodes[2].Handle(1, packet)
		tr.settle() // which fails if what is passed on is malformed
	})
}
