package datagram

import (
	"math/rand/v2"
	"testing"

	"github.com/yoidnet/overlay/internal/wire"
)

func TestSeenAgreesWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var s seen
	had, newest := map[uint64]bool{}, uint64(10_000)
	for range 100_000 {
		seq := newest + 20 - random.Uint64N(100)
		if random.IntN(100) == 0 {
			seq = newest + 6000 - random.Uint64N(12000)
		}
		want := !had[seq] && (seq+seenWindow > newest || len(had) == 0)
		if got := s.record(1, &wire.Datagram{Seq: seq}); got != want {
			t.Fatalf("%d after %d: new is %v", seq, newest, got)
		}
		if len(had) == 0 {
			newest = seq
		}
		had[seq], newest = true, max(newest, seq)
	}
}

func TestADatagramThatWasOvertakenByAHigherPriorityIsNew(t *testing.T) {
	var s seen
	s.record(1, &wire.Datagram{Seq: 2 * seenWindow, Priority: 1})
	if !s.record(1, &wire.Datagram{Seq: 1}) {
		t.Error("it was taken for a copy")
	}
}

func TestASenderIsRememberedForOneGenerationMore(t *testing.T) {
	var s seen
	d := &wire.Datagram{Seq: 1}
	s.record(1, d)
	s.tick(1 + generation)
	if s.record(1+generation, d) {
		t.Error("a copy counts as new")
	}
	for range 2 {
		s.tick(s.rotateAt.Deadline())
	}
	if len(s.current)+len(s.before) > 0 || s.rotateAt.Running() {
		t.Error("a silent sender is kept, or the timer goes on")
	}
}

func TestManySendersTakeBoundedMemory(t *testing.T) {
	var s seen
	for n := range wire.Node(2*maxGeneration + 1) {
		s.record(1, &wire.Datagram{Origin: wire.Origin{Node: n}, Seq: 1})
	}
	if held := len(s.current) + len(s.before); held > 2*maxGeneration {
		t.Errorf("%d senders are held", held)
	}
}
