package sim_test

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/sim"
)

func TestProbesLeaveTheWindowAlone(t *testing.T) {
	g, sender, reader := twoMembers(t, sim.Access{})
	for range 4 {
		g.SetAccess(1, sim.Access{Loss: 1})
		sender.Publish([]byte("a lost tail"))
		g.Run(time.Millisecond)
		g.SetAccess(1, sim.Access{})
		g.Run(time.Second)
	}
	sent := g.Now()
	sender.Publish(make([]byte, 20_000)) // half of a first window
	g.Run(time.Second)
	if a := g.account(reader.Node, sender.Node); a.Last() != 5 || a.lastAt-sent >= 2*oneWay {
		t.Errorf("message %d took %v, want the fifth in less than a round trip", a.Last(), a.lastAt-sent)
	}
}
