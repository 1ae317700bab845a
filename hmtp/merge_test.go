package hmtp

import (
	"testing"
	"time"
)

func TestWhichOfTwoTreesMoves(t *testing.T) {
	below := in(60, 5)
	below.BelowAsker = true
	for name, c := range map[string]struct {
		ancestors []ID
		answer    *Info
		moves     bool
		want      string
	}{
		"a root meets a greater one":    {nil, in(60, 5), true, "no post"},
		"or a lesser one":               {nil, in(40, 5), false, "post 40 hint 50"},
		"or one that is harder to dial": {nil, in(160, 5), false, "post 160 hint 50"},
		"a member tells its own root":   {[]ID{1}, in(60, 5), false, "post 1 hint 5"},
		"a descendant is behind":        {nil, below, false, "no post"},
		"its root is a child by now":    {nil, in(70, 5), false, "no post"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFamily(t, 70)
			moves := new(merger).compare(f.step, placeBelow(c.ancestors...), f.children, c.answer)
			f.must(moves == c.moves, "the lesser root to move")
			f.want(c.want)
		})
	}
}

func TestTheRootThatIsEasierToDialOutranksTheGreater(t *testing.T) {
	newBench(t).must(outranks(peer(1), peer(101)) && !outranks(peer(101), peer(1)), "reach before the ID")
}

func TestARootYieldsToALesserOneThatCannotMove(t *testing.T) {
	f, g := newFamily(t), new(merger)
	for _, c := range []struct {
		after time.Duration
		moves bool
	}{{0, false}, {2 * mergeTime, false}, {RefreshInterval, false}, {RefreshInterval, true}} {
		f.now += c.after
		moves := g.compare(f.step, placeBelow(), f.children, in(40, 5))
		f.must(moves == c.moves, "a move only after unbroken signs")
	}
}

func TestTreesThatStayApartAreReportedOnce(t *testing.T) {
	b, g := newBench(t), new(merger)
	for range 2 {
		for _, want := range []string{"no apart", "no apart", "apart 5", "no apart"} {
			g.noteStranger(b.step, 5)
			b.want(want)
			b.now += 2 * RefreshInterval
		}
		b.now += mergeTime
	}
}

func TestMissingMembersAreScoutedLessAndLessOften(t *testing.T) {
	f, g, known := newFamily(t), new(merger), &cache{peers: peers(30)}
	lost := &g.missing
	lost.add(f.step, peers(2, 3)...)
	lost.add(f.step, peers(10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21)...)
	g.compare(f.step, placeBelow(), f.children, in(me, 3))
	f.now = lost.retry.Deadline()
	lost.tick(f.step, placeBelow(), known)
	f.want("scout 2", "scout 10", "scout 30", "no scout 3")
	f.now += time.Hour
	lost.tick(f.step, placeBelow(1), known)
	f.want("scout 2", "no scout 30")
	f.must(lost.retry.Deadline() == f.now+maxMissingRetry, "the longest interval")
	f.now += missingFor
	lost.tick(f.step, placeBelow(), known)
	f.want("no scout")
}
