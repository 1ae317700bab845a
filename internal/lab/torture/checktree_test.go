package torture

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
)

func checkedMembers(count int) (*treeChecker, []*member) {
	r := &record{sim: sim.New(sim.Config{Network: sim.NewPlane(count, time.Millisecond, 1)})}
	for host := range count {
		r.everyone = append(r.everyone, &member{Member: r.sim.Start(host), joined: true})
	}
	return &treeChecker{record: r}, r.everyone
}

func TestTwoLoopsThatShareALinkMayHaveTwoBreakers(t *testing.T) {
	k, m := checkedMembers(3)
	k.attached(m[0], m[1])
	k.attached(m[1], m[0])
	k.brokeLoop(m[1], m[0])
	k.attached(m[1], m[2])
	k.attached(m[2], m[0])
	k.brokeLoop(m[0], m[1])
	if k.violation != nil {
		t.Fatal(k.violation)
	}
	if k.brokeLoop(m[2], m[0]); k.violation == nil {
		t.Error("a second breaker of the second loop went unnoticed")
	}
}

func TestAFounderMakesASecondTreeEvenIfTheFirstHasNoRoot(t *testing.T) {
	for _, founded := range []bool{false, true} {
		k, m := checkedMembers(2)
		if k.becameRoot(m[1], founded); k.weather.doubtful != founded {
			t.Errorf("founded: %t; taken for a second tree: %t", founded, k.weather.doubtful)
		}
	}
}
