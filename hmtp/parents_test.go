package hmtp

import "testing"

// moved is a member that has just left 2, below 1, for 3.
func moved(b *bench) *parents {
	ps := &parents{present: &uplink{link: 2, peer: peer(2)}}
	ps.release(b.step, path(1, 2, me), false)
	ps.present = &uplink{link: 3, peer: peer(3)}
	b.want("send 2 detach", "no close")
	return ps
}

func TestAFormerParentStaysUntilTheNewOneHasCaughtUp(t *testing.T) {
	b := newBench(t)
	ps := moved(b)
	b.net.behind = true
	ps.retire(b.step, 0)
	b.want("no close")
	b.net.behind = false
	ps.retire(b.step, 0)
	b.want("close 2")
}

func TestASuspectFormerParentIsAbortedInTime(t *testing.T) {
	b := newBench(t)
	ps := moved(b)
	b.net.suspect[2] = true
	ps.retire(b.step, 0)
	b.now = ps.deadline()
	ps.tick(b.step)
	b.want("abort 2", "no close")
}

func TestAnHeirKeepsOnlyTheLinkByWhichTheRoleCame(t *testing.T) {
	b := newBench(t)
	ps := moved(b)
	ps.release(b.step, nil, true)
	ps.retire(b.step, 0)
	b.want("no close")
	ps.retire(b.step, 3)
	b.want("close 2", "no close 3")
}

func TestAFormerAncestorAsAChildClosesACycle(t *testing.T) {
	b := newBench(t)
	ps := moved(b)
	ps.carryDown(b.step, &child{link: 7, peer: peer(7)})
	ps.carryDown(b.step, &child{link: 8, peer: peer(1)})
	b.want("down 7", "down 8", "cycle 8", "no cycle 7")
}

func TestTheReserveKeepsOneStandbyAndSharesItWithATrial(t *testing.T) {
	b, r := newBench(t), new(reserve)
	for _, id := range []ID{1, 1, 2} {
		r.keepStandby(b.step, new(peer(id)))
	}
	b.want("dial 1", "close 1", "dial 2")
	r.try(b.step, in(1, 2))
	b.must(r.warm(b.step) == nil && r.trying() == 0 && r.take(2) == nil, "no use of a link that is not up")
	r.linkUp(b.step, peer(me), r.standby)
	b.must(r.trying() == b.links[2] && r.warm(b.step) != nil, "the standby on trial")
	r.endTry(b.step)
	b.want("no dial", "no close")
	b.net.suspect[b.links[2]] = true
	b.must(r.warm(b.step) == nil, "no use of a suspect")

	r.try(b.step, in(1, 3))
	r.try(b.step, in(1, 4))
	r.linkUp(b.step, peer(me), r.tentative)
	b.must(r.take(3) != nil && r.trying() == 0, "the trial's link taken over")
	r.endTry(b.step)
	b.net.unreachable = 5
	r.keepStandby(b.step, new(peer(5)))
	b.want("send 3 attach tentative", "close 2", "no close 3", "no dial 4", "no dial 5")
}

func TestAnAttemptIsPatientExceptWithAnUnprobedStandby(t *testing.T) {
	b := newBench(t)
	start := func(up bool, to *Info, slowHandshakes int) *attempt {
		a := &attempt{via: &uplink{link: 2, up: up}, owned: true, request: &Message{Kind: MsgAttach}}
		a.start(b.step, to, slowHandshakes)
		return a
	}
	dialled, later := start(false, in(1, 2), 0), start(false, in(1, 2), 2)
	b.want("no send")
	b.must(dialled.deadline() < b.now+dialPatience && dialled.expiry.Deadline() > b.now+dialPatience, "doubt before the end")
	b.must(later.expiry.Deadline() > dialled.expiry.Deadline(), "more patience after slow handshakes")
	b.must(start(true, &Info{}, 0).expiry.Deadline() == b.now+200*ms, "two timeouts for a standby")
	b.want("send 2 attach", "up 2")
}
