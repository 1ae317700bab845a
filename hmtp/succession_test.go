package hmtp

import "testing"

func TestTheRoleIsAlwaysBehindOneChild(t *testing.T) {
	f, su := newFamily(t, 2, 3), new(succession)
	f.p = placeBelow()
	f.p.heirs = peers(3, 2)
	su.announce(f.step, f.p, f.children)
	f.want("send 2 leaving 3", "send 3 leaving 3")
	su.passOn(f.step, f.p, f.children)
	f.want("no send")
	f.named(3).state = detached // it had found another parent already
	su.passOn(f.step, f.p, f.children)
	f.want("send 2 leaving 2")
}

func TestALeavingHeirPassesTheRoleDownAndItsTakerUp(t *testing.T) {
	f, su, ps := newFamily(t, 2, 3), new(succession), &parents{present: &uplink{link: 1}}
	su.hear(1, new(peer(7)), false)
	su.announce(f.step, f.p, f.children)
	f.want("send 2 leaving 7")
	su.hear(1, new(peer(me)), true)
	su.passOn(f.step, f.p, f.children)
	f.want("send 2 leaving 2")
	f.must(!su.owesGiver(ps), "no debt before the role is taken")

	taker := f.named(2)
	taker.state = successor
	su.confirm(f.step, ps, taker, new(peer(20)))
	su.passOn(f.step, f.p, f.children)
	f.want("send 1 detach as-root 20", "send 3 leaving 20")
	su.hear(1, new(peer(7)), false)
	f.must(su.heir.ID == 20, "no word from above to replace the member that has the role")
	f.must(su.owesGiver(ps) && ps.present == nil, "the giver's link kept")
	ps.forget(1)
	f.must(!su.owesGiver(ps), "no debt once the giver has gone")
}
