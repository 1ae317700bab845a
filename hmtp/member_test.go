package hmtp

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestANewcomerAsksTheEasiestFirstAndDialsTheAddressThatAnswered(t *testing.T) {
	st := newcomerAs(t, me)
	st.do(st.m.Listed(st.now, CallJoin, nil))
	st.want()
	st.run(2 * joinRetry)
	st.do(st.m.Listed(st.now, CallJoin, &Roster{Roots: peers(101), Members: peers(2, 3, 4, 5, 6, 7, 8, 9)}))
	st.want("call-join", "probe 2", "probe 9", "no probe 101")
	st.run(st.m.Patience() / widenAfter)
	st.want("probe 101")

	a := in(1, 2)
	a.Addr = netip.MustParseAddrPort("192.0.2.1:7")
	dial := st.m.Answered(st.now, st.tokens[2], a)[0]
	st.must(slices.Equal(dial.Peer.Addrs, []netip.AddrPort{a.Addr}), "that address alone")
}

func TestANewcomerThatIsShutOutGrowsPatientAndSaysSo(t *testing.T) {
	st := newcomerAs(t, me)
	first := st.m.Patience()
	for range 7 {
		st.do(st.m.Listed(st.now, CallJoin, &Roster{Roots: peers(1)}))
		st.do(st.m.Alive(st.now, 1))
		st.silence(1)
		st.run(time.Second)
	}
	st.want("out-of-reach", "no root")
	st.must(st.m.Patience() > first, "more patience")
}

func TestANewcomerAmongNewcomersFoundsATreeAndKnowsOfStrangers(t *testing.T) {
	st := newcomerAs(t, me)
	for range maxRounds {
		st.want("no root")
		st.do(st.m.Listed(st.now, CallJoin, &Roster{Members: peers(2)}))
		st.answer(&Info{Peer: peer(2)})
		st.run(time.Second)
	}
	st.want("root join")
	st.must(st.m.Status().StrangerAt != 0, "a sign of strangers")
}

func TestANewcomerWalksOnceItHasAPlace(t *testing.T) {
	st := newcomerAs(t, me)
	st.m.node.keepFirstParent = false
	st.do(st.m.Listed(st.now, CallJoin, &Roster{Members: peers(2)}))
	st.answer(in(1, 2))
	st.acceptedAs(Child, 1, 2)
	st.run(ms)
	st.answer(in(1, 1))
	st.want("attached 2 join", "probe 1", "dial 1")
}

func TestNobodyWalksFromAParentOnItsLAN(t *testing.T) {
	st := joined(t, me, 1)
	st.net.delay = ms / 2
	st.do(st.m.Improve(st.now))
	st.want("no probe")
}

func TestAnOrphanAsksItsStandbyAtOnce(t *testing.T) {
	st := joined(t, me, 1, 2, 3)
	st.warmUp(2)
	st.linkDown(3)
	st.want("send 2 attach foster", "probe 1", "no dial")
}

func TestAStandbyThatIsLostIsDialledAgain(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.warmUp(1)
	st.from(1, Message{Kind: MsgRefuse})
	st.run(standbyRetry - ms)
	st.want("close 1", "no dial")
	st.run(ms)
	st.want("dial 1")
}

func TestAnOrphanDoesNotWaitForDeadCandidates(t *testing.T) {
	st := joined(t, me, 1, 2, 3, 4)
	st.linkDown(4)
	for _, id := range []ID{3, 2, 1} {
		st.answer(in(1, id))
	}
	st.want("dial 3") // which has just died, as has 2
	st.run(2 * doubtAfter)
	st.want("probe 3")
	st.silence(3)
	st.want("probe 2", "probe 1", "close 3", "no dial")
	st.answer(in(1, 1))
	st.want("dial 1")
}

func TestAnOrphanThatIsRefusedAsksWhomItIsTold(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.linkDown(2)
	st.answer(in(1, 1))
	st.linkUp(1)
	st.from(1, Message{Kind: MsgRefuse, Peers: peers(7)})
	st.want("close 1", "probe 7")
}

func TestAnOrphanDropsAMoveThatIsStillDialling(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.do(st.m.Move(st.now, Move{To: in(1, 7)}))
	st.linkDown(2)
	st.want("dial 7", "close 7")
}

func TestAnOrphanAwaitsTheAnswerToAMoveThatItHasAskedFor(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.overhear(full(1, 7, 8))
	st.do(st.m.Move(st.now, Move{To: in(1, 7)}))
	st.linkUp(7)
	st.linkDown(2)
	st.run(st.m.Patience() / widenAfter)
	st.want("no close", "no probe 8")
	st.from(7, Message{Kind: MsgRefuse})
	st.silence(1, 8)
	st.want("root repair") // that refusal was not the search's, and earns no second round
}

func TestTheStandbyIsLeftAloneDuringAnAttempt(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.do(st.m.Move(st.now, Move{To: in(1, 7), Displace: 8, Swap: true}))
	st.linkUp(7)
	st.run(standbyDelay)
	st.want("send 7 attach child 2", "no dial 1")
	st.from(7, Message{Kind: MsgRefuse})
	st.warmUp(1)
}

func TestAMemberMakesOneMoveAtATime(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.do(st.m.Move(st.now, Move{To: full(1, 7)}))
	st.acceptedAs(Foster, 1, 7)
	st.run(2 * walkSpread)
	st.want("attached 7", "no probe")
	st.do(st.m.Retire(st.now))
	st.run(2 * walkRetry)
	st.want("close 2", "probe 1")
}

func TestImprovementSometimesWandersAndNeedsAGain(t *testing.T) {
	wandered := 0
	st := joined(t, me, 1)
	for range 20 {
		st.do(st.m.Improve(st.now))
		st.answer(at(40*ms, 7).with(func(a *Info) { a.Peer.ID = 1 }))
		st.answer(at(39*ms, 8).with(func(a *Info) { a.Peer.ID = 7 }))
		if slices.Contains(st.lines, "probe 8") {
			wandered++
			st.silence(8)
		}
		st.want("no dial")
	}
	st.must(wandered > 0 && wandered < 20, "some walks to look below a child that is no nearer")
}

func TestTheCacheLearnsFromRostersAndPaths(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.from(2, Message{Kind: MsgPath, Path: path(2), Peers: peers(7, me)})
	st.must(slices.Equal(ids(st.m.Status().Known), []ID{2, 1, 7}), "the listed member, the root and the heir")
}

func TestANewcomerWhoseHandshakesFailWaitsLongerAndSaysSo(t *testing.T) {
	st := newcomerAs(t, me)
	for range maxRounds + 1 {
		st.do(st.m.Listed(st.now, CallJoin, &Roster{Roots: peers(1)}))
		st.answer(in(1, 1))
		st.run(2 * time.Second)
		st.linkDown(1)
		st.run(time.Second)
	}
	st.want("no-handshake 1", "no root")
	st.do(st.m.Listed(st.now, CallJoin, &Roster{Roots: peers(1)}))
	st.answer(in(1, 1))
	st.run(2 * dialPatience)
	st.want("dial 1", "no close")
}

func TestAMemberThatCannotFeedTakesNoChild(t *testing.T) {
	st := joined(t, me, 1)
	st.net.unready = true
	st.join(7, Foster)
	st.want("send 7 refuse []")
}

func TestARootCutsOffAChildThatTookItsRoleAfterDetaching(t *testing.T) {
	st := founder(t, me, 2)
	st.do(st.m.Handover(st.now, st.links[2]))
	st.from(2, Message{Kind: MsgDetach})
	st.from(2, Message{Kind: MsgAccept, Role: Child, Path: path(2)})
	st.want("abort 2")
}

func TestAnOrphanFallsBackOnItsCacheAndThenBecomesARoot(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.overhear(full(1, 7, 8))
	st.m.Asked(st.now, peer(9), 0)
	st.linkDown(2)
	st.silence(1, 8, 9)
	st.want("probe 1", "probe 8", "probe 9", "root repair", "call-refresh")
	st.m.node.cache.peers = nil
	st.run(minMissingRetry)
	st.want("scout 2", "scout 1")
}

func TestAFalseAlarmEndsTheSearchAndClosesNoLink(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.suspect(2, true)
	st.want("suspected 2", "probe 1")
	st.suspect(2, false)
	st.answer(in(1, 1))
	st.want("no dial", "no close")
}

func TestAFosterChildWalksAgainAfterAFalseAlarm(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.from(2, Message{Kind: MsgAccept, Role: Foster})
	st.run(2 * walkSpread)
	st.suspect(2, true)
	st.suspect(2, false)
	st.want("probe 1", "suspected 2")
	st.run(2 * walkSpread)
	st.want("probe 1")
}

// The caller learns that a suspect lives from a frame, which it has yet to handle.
func TestAFormerParentThatComesBackKeepsItsLinkUntilRetire(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.suspect(2, true)
	st.answer(in(1, 1))
	st.acceptedAs(Child, 1)
	st.do(st.m.Retire(st.now))
	st.suspect(2, false)
	st.want("attached 1 repair", "no close", "no abort")
	st.do(st.m.Retire(st.now))
	st.want("close 2")
}

func TestTheChildOfALeavingParentDropsOverdueCandidatesUnasked(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.from(2, Message{Kind: MsgLeaving})
	st.suspect(2, true)
	st.suspect(2, false)
	st.answer(in(1, 1))
	st.run(2 * doubtAfter)
	st.want("dial 1", "close 1")
}

func TestTheChildOfALeavingParentWaitsForNobodyWhoHasLeft(t *testing.T) {
	st := joined(t, me, 1, 2, 3)
	st.from(3, Message{Kind: MsgLeaving})
	st.answer(&Info{Peer: peer(2)}) // it is leaving too, and 1 is gone
	st.from(3, Message{Kind: MsgPath, Path: path(7, 2, 3)})
	st.run(st.m.Patience() / 2)
	st.want("probe 1", "probe 7")
}

func TestTheFirstHeirTakesTheRoleAtOnceAndOthersAskIt(t *testing.T) {
	first, second := joined(t, me, 1), joined(t, me, 1)
	first.from(1, Message{Kind: MsgPath, Path: path(1), Peers: peers(me, 7)})
	first.linkDown(1)
	first.run(minMissingRetry)
	first.want("root succession", "no probe")
	first.must(indexOf(first.m.node.merger.missing.peers, 7) >= 0, "the other heirs missed until they turn up")
	second.from(1, Message{Kind: MsgPath, Path: path(1), Peers: peers(7, me)})
	second.linkDown(1)
	second.want("probe 7", "no root")
}

func TestARootThatNamesNoHeirGoesByItsOrderOfSuccession(t *testing.T) {
	st := joined(t, me, 1)
	st.from(1, Message{Kind: MsgPath, Path: path(1), Peers: peers(me, 7)})
	st.join(8, Child)
	st.do(st.m.Leave(st.now))
	st.from(1, Message{Kind: MsgLeaving})
	st.from(8, Message{Kind: MsgDetach, AsRoot: true})
	st.from(8, Message{Kind: MsgDetach, AsRoot: true, Peer: new(peer(9))}) // it is leaving too
	st.want("send 8 leaving 8", "send 1 detach as-root 8", "send 1 detach as-root 9")
	st.must(!st.m.Status().HandedOver, "a wait for the giver")
	st.linkDown(1)
	st.must(st.m.Status().HandedOver, "nobody to depend on it")
}

func TestAnHeirFromAnotherBranchIsAsked(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.from(2, Message{Kind: MsgLeaving, Peer: new(peer(7))})
	st.want("probe 7")
}

func TestANewRootDoesNotMergeIntoItsOwnTreeOnStaleWord(t *testing.T) {
	for _, left := range []bool{false, true} {
		st := joined(t, me, 60)
		st.from(60, Message{Kind: MsgPath, Path: path(60), Peers: peers(me, 7)})
		if left {
			st.from(60, Message{Kind: MsgLeaving, Peer: new(peer(me))})
		}
		st.linkDown(60)
		st.want("root succession")
		st.overhear(in(60, 7)) // an orphan that has yet to notice
		st.want("scout 60", "no dial")
		st.must(st.m.Status().StrangerAt == st.now, "a sign of strangers")
		st.net.probing = true
		st.overhear(in(60, 7))
		st.want("no scout")
		st.overhear(in(60, 60)) // the old root lives after all
		st.want("dial 60")
	}
}

func TestAMergingRootResignsAndJoinsNoLesserTree(t *testing.T) {
	st := founder(t, me)
	crowded := full(60, 5, 6, 7)
	crowded.Crowded = true
	st.overhear(crowded)
	st.answer(in(40, 6))
	st.want("no dial")
	st.answer(in(60, 7))
	st.acceptedAs(Child, 60, 7)
	st.want("call-resign", "attached 7 merge")
}

func TestARootRefreshesAndLooksForOtherTrees(t *testing.T) {
	st := founder(t, me, 2)
	st.run(refreshRetry)
	st.want("call-refresh", "scout 2")
	st.do(st.m.Listed(st.now, CallRefresh, nil))
	st.run(2 * refreshRetry)
	st.do(st.m.Listed(st.now, CallRefresh, &Roster{Roots: peers(60), Members: peers(2, 7)}))
	st.want("call-refresh", "probe 60", "probe 7", "no probe 2")
	st.run(RefreshInterval)
	st.do(st.m.Listed(st.now, CallRefresh, &Roster{Members: peers(7)}))
	st.want("call-refresh", "scout 7", "no probe")

	hint := &Message{Kind: MsgHint, Peer: new(peer(8))}
	st.do(st.m.Receive(st.now, 0, hint))
	st.want("probe 8")
	st.net.probing = true
	st.do(st.m.Receive(st.now, 0, hint))
	st.want("no probe")
}

func TestARootBehindNATHandsOverToADialableChild(t *testing.T) {
	st := founder(t, 150, 201)
	st.do(st.m.Handover(st.now, st.links[201]))
	st.join(2, Child)
	st.run(offerDelay)
	st.want("send 2 handover", "no send 201 handover")
	st.run(offerRetry)
	st.from(2, Message{Kind: MsgAccept, Role: Child, Path: path(2)})
	st.want("send 2 handover", "up 2", "attached 2 handover")
}

func TestAChildTakesTheRoleOnlyFromAParentThatIsStillARoot(t *testing.T) {
	st := joined(t, me, 1)
	st.from(1, Message{Kind: MsgPath, Path: path(60, 1)})
	st.from(1, Message{Kind: MsgHandover})
	st.want("no root")
	st.from(1, Message{Kind: MsgPath, Path: path(1)})
	st.from(1, Message{Kind: MsgHandover})
	st.want("down 1", "root handover", "send 1 accept child")
}

func TestARootThatHasSinceMergedCutsOffTheChildThatTookItsRole(t *testing.T) {
	st := founder(t, me, 2)
	st.do(st.m.Handover(st.now, st.links[2]))
	st.overhear(in(60, 60))
	st.acceptedAs(Child, 60)
	st.from(2, Message{Kind: MsgAccept, Role: Child, Path: path(2)})
	st.run(minMissingRetry)
	st.want("attached 60 merge", "abort 2", "scout 2", "no attached 2")
}

func TestALoopIsBrokenAndNoneIsEntered(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.from(2, Message{Kind: MsgPath, Path: path(1, me, 2)})
	st.want("loop 2", "abort 2", "probe 1")
	st.answer(in(1, 1))
	st.acceptedAs(Child, 9, me, 1)
	st.want("close 1", "no attached")
}

func TestAMemberPushedTooDeepLooksForAnotherPlace(t *testing.T) {
	st := joined(t, me, 1, 2)
	deep := slices.Repeat([]ID{1}, MaxPath-2)
	st.from(2, Message{Kind: MsgPath, Path: path(deep...)})
	info := st.m.Asked(st.now, peer(9), 0)
	st.must(info.Crowded && !info.Room, "no room near the limit")
	st.from(2, Message{Kind: MsgPath, Path: path(append(deep, 3, 2)...)})
	st.want("abort 2", "no loop")
}

func TestChildrenHearOnlyOfChangesThatConcernThem(t *testing.T) {
	st := joined(t, me, 1)
	st.join(7, Child)
	st.from(1, Message{Kind: MsgPath, Path: path(1), Peers: peers(8, me)})
	st.net.delay += 2 * ms
	st.do(st.m.Remeasure(st.now))
	st.want("no send 7 path")
	st.net.delay *= 2
	st.do(st.m.Remeasure(st.now))
	st.want("send 7 path")
}

func TestNewAddressesArePassedOn(t *testing.T) {
	st := joined(t, me, 1)
	st.join(7, Child)
	st.do(st.m.SetSelf(st.now, Peer{ID: me, Reach: 1}))
	st.want("send 7 path", "send 1 moved")
	st.from(7, Message{Kind: MsgMoved, From: Peer{ID: 7, Reach: 2}})
	st.from(1, Message{Kind: MsgPath, Path: []Hop{{Peer: Peer{ID: 1, Reach: 2}}}})
	for n := range st.m.Neighbors() {
		st.must(n.Peer.Reach == 2, "each neighbour's latest word")
	}

	root := founder(t, me)
	root.do(root.m.SetSelf(root.now, Peer{ID: me, Reach: 1}))
	root.run(ms)
	root.want("call-refresh")
}

func TestAFosterChildBehindNATTriesOtherStartsAndThenClaimsASlot(t *testing.T) {
	st := joined(t, 150, 101, 2, 103)
	st.do(st.m.Listed(st.now, CallResign, &Roster{Members: peers(7, 108)}))
	st.from(103, Message{Kind: MsgAccept, Role: Foster})
	st.run(2 * walkSpread)
	st.want("probe 103", "probe 2", "probe 7", "probe 101", "no probe 108")
	st.silence(103, 2, 7, 101)
	st.want("send 103 attach child needy", "no dial")
	st.from(103, Message{Kind: MsgRefuse})
	st.want("call-resign", "no close")
	st.must(st.m.Status().Desperate, "despair")
	st.run(2 * walkRetry)
	st.want("probe 103")
}

func TestAWalkGoesOnAfterARefusal(t *testing.T) {
	st := joined(t, me, 1)
	st.do(st.m.Improve(st.now))
	st.answer(full(1, 1, 7).with(func(a *Info) { a.RTT = 40 * ms }))
	st.answer(in(1, 7))
	st.linkUp(7)
	st.from(7, Message{Kind: MsgRefuse, Peers: peers(8)})
	st.want("close 7", "probe 8")
}

func TestAFosterChildWaitsForAPromisedSlot(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.do(st.m.Move(st.now, Move{To: full(1, 7), Wait: true}))
	st.acceptedAs(Foster, 1, 7)
	st.run(slotPatience - ms)
	st.want("send 7 attach foster", "no probe")
	st.run(ms)
	st.want("probe 1")
}

func TestNoMoveOpensASecondLinkToTheParent(t *testing.T) {
	st := joined(t, me, 1)
	st.do(st.m.Move(st.now, Move{To: in(1, 1)}))
	st.want("no dial")
}

func TestARedirectedChildGoesWhereItIsSentBeforeItWalks(t *testing.T) {
	st := joined(t, me, 1)
	st.from(1, Message{Kind: MsgAccept, Role: Foster})
	st.from(1, Message{Kind: MsgRedirect, Peer: new(peer(7))})
	st.run(2 * walkSpread)
	st.answer(in(1, 7))
	st.want("probe 7", "dial 7", "no probe 1")
}

func TestAChildThatIsShedGoesToItsStandby(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.warmUp(1)
	st.from(2, Message{Kind: MsgRedirect})
	st.want("send 1 attach foster")
}

func TestALeavingMemberTakesNobodyAndWaitsForItsChildren(t *testing.T) {
	st := joined(t, me, 1, 2)
	st.warmUp(1)
	st.join(7, Child)
	st.join(8, Standby)
	st.want("down 7", "keep 8")
	st.do(st.m.Leave(st.now))
	st.join(9, Foster)
	st.want("close 1", "close 8", "send 7 leaving", "call-leave", "send 9 refuse []")
	st.from(7, Message{Kind: MsgDetach})
	st.must(!st.m.Status().HandedOver, "a wait until the child has caught up")
	st.linkDown(7)
	st.must(st.m.Status().HandedOver, "leave to go")
}

// A peer may send any message on any link at any time.
func TestMessagesOutOfPlaceBreakNoInvariant(t *testing.T) {
	st := joined(t, me, 1, 2)
	pick := func() ID { return []ID{1, 2, 3, 4, me}[st.rand.IntN(5)] }
	for i := range 20_000 {
		if i%50 == 0 {
			random := st.rand
			st = joined(t, me, 1, 2)
			st.rand = random
			st.warmUp(1)
			st.join(3, Child)
			st.join(4, Standby)
		}
		m := Message{
			Kind: MessageKind(st.rand.IntN(12)), Role: Role(st.rand.IntN(5)), From: peer(pick()), To: me, Displace: pick(),
			Path: path(pick(), pick())[:st.rand.IntN(3)], Peers: peers(pick(), pick())[:st.rand.IntN(3)], AsRoot: i%3 == 0,
		}
		if i%2 == 0 {
			m.Peer = new(peer(pick()))
		}
		st.from(pick(), m)
		st.run(time.Duration(st.rand.IntN(100)) * ms)
	}
}
