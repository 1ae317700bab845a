package observer

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

func TestAnObserverDoesNotWaitForTheSlowestMember(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := yoidtest.New(t, yoidtest.Conditions{Delay: time.Millisecond})
		join := func(host *yoidtest.Host) *yoid.Group {
			group, err := host.NewPeer(yoid.Config{}).Join(t.Context(), network.URL("copy"), yoid.GroupConfig{})
			if err != nil {
				t.Fatal(err)
			}
			return group
		}
		sender, thin := join(network.NewHost()), network.NewHost()
		join(thin)
		observer := join(network.NewHost())
		time.Sleep(3 * time.Second)
		thin.SetRate(0, 200_000)
		if err := sender.Send(t.Context(), make([]byte, 400_000)); err != nil {
			t.Fatal(err)
		}
		time.Sleep(100 * time.Millisecond)
		began := time.Now()
		if Leave(t.Context(), observer); time.Since(began) > 2*time.Second {
			t.Errorf("leaving took %v", time.Since(began))
		}
	})
}
