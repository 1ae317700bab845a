package hmtp

import (
	"testing"
	"time"
)

type searching struct {
	*bench
	*search
}

// newSearch has lost member 9, and asks its first choices. Member 30 is for later.
func newSearch(t *testing.T, cause Cause, first ...ID) searching {
	x := searching{newBench(t), &search{cause: cause, lost: peer(9)}}
	x.again(first...)
	return x
}

func (x searching) again(first ...ID) {
	x.beginRound(me)
	x.askInTurn(x.step, peers(first...), peers(30), time.Second)
	x.read()
}

// hear gives the search an answer, or silence, and returns whom it would ask for a place.
func (x searching) hear(id ID, a *Info) (candidate ID, failed bool) {
	x.answered(x.step, x.tokens[id], a)
	to, failed := x.next(x.step)
	x.read()
	if to != nil {
		candidate = to.Peer.ID
	}
	return candidate, failed
}

func TestRepairAsksTheNearestAncestorsAndSparesAPlanningRoot(t *testing.T) {
	for planned, root := range map[bool]string{false: "probe 1", true: "no probe 1"} {
		x := newSearch(t, ByRepair)
		x.net.planned = planned
		x.askAround(x.step, placeBelow(1, 2, 3, 9), peers(30), time.Second)
		x.want("probe 3", "probe 2", root, "no probe 9", "no probe 30")
	}
}

func TestASearchOffersNobodyBelowThisMemberOrItsLostParent(t *testing.T) {
	x := newSearch(t, ByRepair, 2, 3, 4, 5)
	x.ahead = peers(5)
	for id, a := range map[ID]*Info{2: {}, 3: {Root: &Peer{}, BelowAsker: true}, 4: {Root: &Peer{}, BelowLost: true}} {
		a.Peer = peer(id)
		candidate, _ := x.hear(id, a)
		x.must(candidate == 0, "no candidate")
	}
	candidate, _ := x.hear(5, &Info{Peer: peer(5), Root: &Peer{}, BelowLost: true})
	x.must(candidate == 5, "an heir ahead, though it is below the lost root")
}

func TestASearchPrefersASlotToFosterCare(t *testing.T) {
	x := newSearch(t, ByRepair, 2, 3)
	x.answered(x.step, x.tokens[2], full(1, 2))
	candidate, _ := x.hear(3, in(1, 3))
	x.must(candidate == 3, "the member with room")
}

func TestASearchWidensAndThenFails(t *testing.T) {
	x := newSearch(t, ByRepair, 2)
	_, failed := x.hear(2, nil)
	x.want("probe 30")
	_, failedNow := x.hear(30, nil)
	x.must(!failed && failedNow, "failure once all are silent")
}

func TestASearchAsksTheChildrenOfACrowdedMemberAndTriesAgain(t *testing.T) {
	x, crowded := newSearch(t, ByRepair), full(1, 2, 11, 12, 13, 14)
	crowded.Crowded = true
	for round := 1; round <= maxRounds; round++ {
		x.again(2, 3)
		x.hear(2, crowded)
		x.must(len(x.pending) == 1+crowdSample, "a sample of its children asked at once")
		failed := false
		for len(x.pending) > 0 {
			_, failed = x.hear(x.pending[0].to.ID, nil)
		}
		x.must(len(x.round.silent) == 6 && failed == (round == maxRounds), "all asked, in a bounded number of rounds")
	}
}

func TestARefusalLeadsOnAndEarnsAnotherRound(t *testing.T) {
	for cause, again := range map[Cause]bool{ByRepair: true, ByMerge: false} {
		x := newSearch(t, cause)
		x.refused(x.step, peers(4))
		x.want("probe 4")
		x.hear(4, nil)
		_, failed := x.hear(30, nil)
		x.must(failed != again, "another round, except in a merge")
	}
}

func TestASearchWaitsForLeavingAncestorsToNameAnHeir(t *testing.T) {
	x := newSearch(t, ByDeparture, 2)
	_, failed := x.hear(2, &Info{})
	x.want("no probe 30")
	x.retry.Set(x.now, time.Second)
	x.askHeir(x.step, peer(2))
	x.want("probe 2")
	heir := in(1, 2)
	heir.BelowLost = true
	candidate, _ := x.hear(2, heir)
	x.must(!failed && candidate == 2, "the heir at once")
}

func TestASearchHurriesOnlyWhileItHasRoundsLeft(t *testing.T) {
	x, crowded := newSearch(t, ByDeparture, 2), full(1, 2)
	crowded.Crowded = true
	x.hear(2, crowded)
	x.want("probe 30") // a crowded member names no heir to wait for
	x.rounds = maxRounds - 2
	x.round.widen.Stop()
	for range 2 {
		x.next(x.step)
		x.retry.Stop()
	}
	x.must(x.rounds == maxRounds-1, "the last round to wait for its probes")
}

func TestASearchIsBounded(t *testing.T) {
	x := newSearch(t, ByDeparture)
	for id := range ID(2 * maxAsked) {
		x.ask(x.step, peer(id))
	}
	x.abandoned = maxAbandoned
	x.must(len(x.pending) < maxAsked && !x.mayAbandon(), "limits on probes and on candidates that are dropped unasked")
}

func TestANewcomerFoundsNoTreeWhileTheGroupShowsLife(t *testing.T) {
	b := newBench(t)
	c := &newcomer{began: b.now, alive: map[ID]int{}}
	silent := func(id ID) *round { return &round{asked: map[ID]bool{id: true}, silent: peers(id)} }
	b.must(!c.unsure(silent(2), 1) && !c.shutOut(silent(2), 1), "silence to mean that an open member is dead")
	b.must(c.unsure(silent(102), 1) && !c.unsure(silent(102), 2), "a second round for one behind NAT")
	b.must(c.unsure(&round{answered: true}, 9), "any answer from a tree to count")
	c.noteAlive(2, silent(2), 2)
	b.must(c.shutOut(silent(2), 4) && !c.shutOut(silent(2), 5), "word of life to hold for one more round")
	b.must(!c.shutOut(&round{crowded: true}, 9), "a dialable member to find room")
	c.hardToDial = true
	b.must(c.shutOut(&round{crowded: true}, 9), "one behind NAT to be shut out by crowds")

	for range maxFailedHandshakes {
		c.noteFailedHandshake(b.step, peer(2))
	}
	b.want("no no-handshake")
	b.now += outOfReachAfter
	c.noteFailedHandshake(b.step, peer(2))
	b.want("no-handshake 2")
}
