package hmtp

import (
	"slices"
	"testing"
)

// family is the children of a member with two slots. A link has its member's number.
type family struct {
	*bench
	*children
	p *place
}

func newFamily(t *testing.T, list ...ID) family {
	f := family{newBench(t), &children{max: 3, limit: 3}, placeBelow(1)}
	for _, id := range list {
		f.ask(id, Message{Role: Foster})
	}
	f.want()
	return f
}

func (f family) ask(id ID, m Message) {
	f.Helper()
	m.From = peer(id)
	if state, ok := f.admit(f.p, &m); ok {
		f.grant(f.step, f.p, f.add(Link(id), m.From, guest), state, &m)
	} else {
		f.refuse(f.step, f.p, Link(id))
	}
	f.must(f.check(f.p) == nil, "the degree limit kept")
}

func TestSlotsThenFosterCareThenRefusal(t *testing.T) {
	f := newFamily(t, 2)
	f.ask(3, Message{Role: Foster})
	f.ask(4, Message{Role: Child})
	f.ask(5, Message{Role: Foster})
	f.ask(1, Message{Role: Foster})
	f.want("send 3 accept child", "send 4 refuse [2 3]", "send 5 accept foster", "send 1 refuse [2 3 5]")
	for id := range ID(maxFosters) {
		f.ask(10+id, Message{Role: Foster})
	}
	f.want("send 16 accept foster", "no send 17 accept")

	f.remove(f.named(2))
	f.must(f.check(f.p) != nil, "check to see the free slot")
	f.balance(f.step, f.p)
	f.want("send 5 accept child", "no send 10")

	f.p.leaving = true
	f.refuse(f.step, f.p, 9)
	f.want("send 9 refuse []")
}

func TestGuestsAreBounded(t *testing.T) {
	f := newFamily(t)
	for id := range ID(maxGuests + 1) {
		_, ok := f.admit(f.p, &Message{Role: Standby})
		f.must(ok == (id < maxGuests), "guests up to the limit")
		f.add(Link(id+1), peer(id+1), guest)
	}
}

func TestARootThatStepsDownFostersItsYoungestChild(t *testing.T) {
	f := newFamily(t)
	f.p = placeBelow()
	for _, id := range []ID{102, 3, 4} {
		f.ask(id, Message{Role: Child})
	}
	f.must(slices.Equal(ids(f.heirs()), []ID{3, 4, 102}), "the heirs that are easiest to dial first")
	f.p = placeBelow(1)
	f.balance(f.step, f.p)
	f.want("send 102 accept foster", "no send 3 accept foster")
}

func TestADisplacedChildIsSentOn(t *testing.T) {
	f := newFamily(t, 2, 3)
	f.ask(4, Message{Role: Child, Displace: 2})
	f.ask(5, Message{Role: Child, Displace: 3, Peer: new(peer(9))})
	f.ask(6, Message{Role: Child, Displace: 2})
	f.want("send 4 accept child", "send 2 accept foster", "send 2 redirect 4", "send 3 redirect 9", "no send 6 accept")
}

func TestANeedyMemberEvictsTheChildThatIsJustEasierToDial(t *testing.T) {
	f := newFamily(t, 102, 103)
	f.named(103).peer.Reach = 0
	f.ask(201, Message{Role: Child})
	f.ask(103, Message{Role: Child, Displace: 103})
	f.want("no send 201 accept", "no send 103 accept")
	f.ask(201, Message{Role: Child, Needy: true})
	f.want("send 201 accept child", "send 102 accept foster")
	f.ask(104, Message{Role: Child, Needy: true})
	f.ask(105, Message{Role: Child, Needy: true})
	f.want("send 104 accept child", "no send 105 accept")
}

func TestASecondLinkOfAChildReplacesItsFirst(t *testing.T) {
	f := newFamily(t, 2)
	f.grant(f.step, f.p, f.add(9, peer(2), guest), slotted, &Message{From: peer(2)})
	f.want("close 2", "send 9 accept child")
}

func TestAMemberThatHasShedTakesOneFosterChild(t *testing.T) {
	f := newFamily(t, 2)
	f.shed(f.step, f.p, 2)
	f.want("send 2 redirect", "send 2 accept foster")
	f.must(f.spare(f.p) == 0 && f.crowded(f.p), "no room")
	f.remove(f.named(2))
	f.ask(3, Message{Role: Foster})
	f.want("send 3 accept foster")
	f.regain()
	f.balance(f.step, f.p)
	f.want("send 3 accept child")

	f.p = placeBelow()
	f.shed(f.step, f.p, 3)
	f.want("no send") // the last child of a root
}
