package refinement

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/refine"
)

func belowALowerClass() refine.Snapshot {
	snap := detour().snapshot
	snap.Path[1].Class = -1
	return snap
}

func TestPromotionBacksOffUntilThereIsANewOccasion(t *testing.T) {
	w, p := newWorld(0, rootNode, parentNode), new(promotion)
	triesIn := func(d time.Duration) int {
		for end := w.Now + d; w.Now < end; w.Now += beat {
			p.try(w.Step, belowALowerClass())
		}
		return len(take[service.Probe](w))
	}
	if first, later := triesIn(2*time.Minute), triesIn(20*time.Minute); first < 7 || first > 9 || later < 16 || later > 26 {
		t.Errorf("%d tries in two minutes, and %d in the next twenty", first, later)
	}
	w.Now += 3 * time.Minute
	if p.try(w.Step, detour().snapshot) || triesIn(5*time.Second) < 3 {
		t.Error("want quick tries after a pause, and none in the right place")
	}
}

func TestPromotionPrefersAGoodFreeSlot(t *testing.T) {
	for _, c := range []struct {
		room, thin, hidden, below, inOrder bool
		moves, displaces                   bool
	}{
		{room: true, moves: true},
		{moves: true, displaces: true},
		{room: true, thin: true, moves: true, displaces: true},
		{room: true, thin: true, hidden: true, moves: true},
		{hidden: true},
		{room: true, below: true},
		{room: true, inOrder: true},
	} {
		w, p, snap := newWorld(0, rootNode, parentNode), new(promotion), belowALowerClass()
		p.try(w.Step, snap)
		if c.hidden {
			w.tree.path[2].Contact.Reach = wire.Open + 1
		}
		if c.inOrder {
			snap = detour().snapshot
		}
		p.answered(w.Step, snap, nil)
		p.answered(w.Step, snap, &service.Answer{Info: &wire.Info{Room: c.room, BelowAsker: c.below, Place: &wire.Place{Thin: c.thin}}})
		if m := take[service.Move](w); len(m) > 0 != c.moves || c.moves && (m[0].Displace == parentNode) != c.displaces {
			t.Errorf("%+v: %+v", c, m)
		}
	}
}
