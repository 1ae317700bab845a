package datagram

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

func pair(t testing.TB) (sender, receiver *node) {
	tr := newTree(t, Config{}, 1)
	tr.nodes[2].subscribe("c", true)
	tr.settle()
	return tr.nodes[1], tr.nodes[2]
}

func TestSmallDatagramsShareAPacket(t *testing.T) {
	sender, receiver := pair(t)
	for range 110 {
		sender.send(wire.Datagram{Channel: "c", Data: make([]byte, 100)})
	}
	sent := packets(sender, 2)
	for _, b := range sent {
		receiver.packet(1, b)
	}
	if got := receiver.take(); len(sent) != 10 || len(got) != 110 {
		t.Errorf("%d datagrams came in %d packets", len(got), len(sent))
	}
}

func TestFragmentsSurviveReorderingButNotLoss(t *testing.T) {
	sender, receiver := pair(t)
	for i := range 10 {
		data := bytes.Repeat([]byte{byte(i)}, 5000)
		sender.send(wire.Datagram{Channel: "c", Data: data})
		fragments := packets(sender, 2)
		slices.Reverse(fragments)
		if i == 2 {
			fragments = fragments[1:]
		}
		for _, b := range append(fragments[:1:1], fragments...) {
			receiver.packet(1, b)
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
		sender.send(wire.Datagram{Channel: "c", Data: make([]byte, 60_000), Priority: int8(i%3 - 1)})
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
				tr.nodes[1+random.IntN(7)].subscribe(channel(), random.IntN(3) > 0)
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
				sender.send(wire.Datagram{Channel: c})
				tr.settle()
				for _, n := range tr.nodes[1:] {
					if got, want := len(n.take()), n.interest.subscribed[c] && n != sender; got > 1 || (got == 1) != want {
						t.Fatalf("seed %d: node %d got %d copies on %s; subscribed: %v", seed, n.id, got, c, want)
					}
				}
			}
		}
		for _, n := range tr.nodes[1:] {
			for c := range n.interest.subscribed {
				n.subscribe(c, false)
			}
		}
		for range 20 {
			tr.advance(maxSampleWait)
		}
		for _, n := range tr.nodes[1:] {
			if _, entries := n.Entries(); entries > 0 {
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
		tr.nodes[3].subscribe("c", true)
		tr.settle()
		middle := tr.nodes[2]
		middle.packet(1, packet)
		middle.Effects = slices.DeleteFunc(middle.Effects, func(e service.Effect) bool { return e.Kind == service.LoseLink })
		tr.settle() // which fails if what is passed on is malformed
	})
}

// relay returns a function that sends ten datagrams to a member, which delivers and forwards them.
func relay(tb testing.TB) (once func(), middle *node) {
	tr := newTree(tb, Config{}, 1, 2)
	top, middle := tr.nodes[1], tr.nodes[2]
	middle.subscribe("c", true)
	tr.nodes[3].subscribe("c", true)
	tr.settle()
	data, in, out := make([]byte, 100), make([]byte, 0, packetLimit), make([]byte, 0, packetLimit)
	down, up, on := top.Link(2), middle.Link(1), middle.Link(3)
	return func() {
		top.Now++
		middle.Now++
		for range 10 {
			top.send(wire.Datagram{Channel: "c", Data: data})
			top.Clear()
		}
		middle.Packet(middle.Step, up, top.NextPacket(top.Step, down, in, packetLimit))
		middle.Clear()
		for range 2 { // the second finds nothing
			middle.NextPacket(middle.Step, on, out, packetLimit)
		}
		top.NextPacket(top.Step, down, in, packetLimit)
	}, middle
}

func TestPassingADatagramAllocatesNothing(t *testing.T) {
	once, middle := relay(t)
	allocs := testing.AllocsPerRun(99, once)
	if counts := middle.Counts(); allocs > 0 || counts.Delivered != 1000 || counts.Forwarded != 1000 {
		t.Errorf("%v allocations for ten datagrams; counts %+v", allocs, counts)
	}
}

func BenchmarkForward(b *testing.B) {
	once, _ := relay(b)
	b.ReportAllocs()
	for b.Loop() {
		once()
	}
}

func TestAnOwnDatagramThatComesBackIsACopy(t *testing.T) {
	_, n := pair(t)
	n.packet(1, wire.AppendDatagram(nil, &wire.Datagram{Origin: origin(2), Seq: 1, Channel: "c"}, nil))
	if got := n.take(); len(got) > 0 || n.Counts().Duplicate != 1 {
		t.Errorf("%d delivered; counts %+v", len(got), n.Counts())
	}
}

func TestAFragmentJoinsNoRemnantOfAnotherBundle(t *testing.T) {
	for name, next := range map[string]wire.Fragment{
		"a later number":    {Bundle: 100 + maxPartials, Count: 2},
		"an earlier number": {Bundle: 100 - maxPartials, Count: 2},
		"another count":     {Bundle: 100, Index: 2, Count: 3},
	} {
		var j joiner
		var counts Counts
		j.join(wire.Fragment{Bundle: 100, Count: 2, Data: []byte("old")}, &counts)
		next.Data = []byte("new")
		if bundle := j.join(next, &counts); bundle != nil || len(j.partials) != 1 || counts.Incomplete != 1 {
			t.Errorf("after %s, %d bundles are held", name, len(j.partials))
		}
	}
}
