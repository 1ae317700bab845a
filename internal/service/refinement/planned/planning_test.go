package planned

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// surveyedChain is the survey of a chain, which a plan has much to improve.
func surveyedChain(members int) *Planning {
	rnd, p := rand.New(rand.NewPCG(3, 3)), new(Planning)
	distanceTo := func(n int) wire.Distance {
		return wire.Distance{To: wire.Node(n), Delay: time.Duration(1+rnd.IntN(100)) * time.Millisecond}
	}
	for n := range members {
		m := wire.Reported{Contact: wire.Contact{Node: wire.Node(n + 1)}, Parent: distanceTo(n), Slots: 4}
		for range firstMeasures {
			m.Distances = append(m.Distances, distanceTo(1+rnd.IntN(members)))
		}
		p.reports = append(p.reports, m)
	}
	return p
}

func TestPlanningStopsWhereverItIs(t *testing.T) {
	const members = 200
	whole, steps := surveyedChain(members), 0
	if whole.Run(func() bool { steps++; return false }); len(whole.orders) == 0 || steps < 5*members {
		t.Fatalf("%d orders, and %d chances to stop", len(whole.orders), steps)
	}
	for stopAt := 0; stopAt < steps; stopAt += steps / 20 {
		p, asked := surveyedChain(members), 0
		if p.Run(func() bool { asked++; return asked > stopAt }); len(p.orders) > 0 || asked > stopAt+4 {
			t.Errorf("stopped at step %d, it went on to %d and made %d orders", stopAt, asked, len(p.orders))
		}
	}
}
