package hmtp

import (
	"slices"
	"testing"
)

func TestAPlaceEndsInItsMemberAndNeverChangesAPathThatWasSent(t *testing.T) {
	b, p := newBench(t), placeBelow(1, 2)
	sent := p.message().Path
	p.update(Peer{ID: me, Reach: 1}, ms)
	b.must(sent[2].Delay == 0 && p.path[2].Delay == ms && p.path[2].Stamp == 1 && p.check() == nil, "a new last hop, in a new path")
	p.becomeRoot()
	b.must(len(p.path) == 1 && p.path[0].Delay == 0 && p.check() == nil, "a root alone on its path")
	p.root = false
	b.must(p.check() != nil, "check to miss the root")
}

func TestNoSwitchMakesALoopOrTooLongAPath(t *testing.T) {
	b, p := newBench(t), placeBelow(1, 2)
	b.must(p.mayAdopt(path(1, 3)) && !p.mayAdopt(path(1, 2, me, 3)), "no parent among the descendants")
	b.must(p.mayFeed(3) && !p.mayFeed(1), "no child among the ancestors")
	longest := slices.Repeat([]ID{1}, MaxPath-1)
	b.must(p.mayAdopt(path(longest...)) && !p.mayAdopt(path(append(longest, 2)...)), "no path over the limit")
	b.must(!placeBelow(longest...).mayFeed(3), "no child below the limit")
}

func TestTheFallbackIsTheGrandparentOrTheFirstHeir(t *testing.T) {
	b := newBench(t)
	b.must(placeBelow(1, 2, 3).fallback().ID == 2, "the grandparent")
	p := placeBelow(1)
	p.heirs = peers(7, me, 8)
	b.must(p.fallback().ID == 7 && slices.Equal(ids(p.heirsAhead()), []ID{7}), "the heir ahead")
	p.heirs = peers(me, 7)
	b.must(p.fallback() == nil, "none for the first heir")
	p.follow(&Message{Path: path(1, me, 2, 3)})
	b.must(p.fallback() == nil, "none on a loop")
}
