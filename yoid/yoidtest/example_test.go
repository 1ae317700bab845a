package yoidtest_test

import (
	"context"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

// A reader on poor Wi-Fi behind a home router misses nothing, while its line slows
// down and its router restarts.
func Example() {
	var t *testing.T // your test's
	synctest.Test(t, newsReachesABadLine)
}

func newsReachesABadLine(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	network := yoidtest.New(t, yoidtest.Conditions{Delay: 20 * time.Millisecond})
	router := network.NewNAT(yoidtest.NATConfig{})
	laptop := router.NewHost()
	laptop.SetRate(1_000_000, 10_000_000)
	laptop.SetQueue(300 * time.Millisecond)
	laptop.SetConditions(yoidtest.Conditions{Jitter: 10 * time.Millisecond, Loss: 0.02, Burst: 3})

	var groups []*yoid.Group
	for _, host := range []*yoidtest.Host{network.NewHost(), laptop} {
		group, err := host.NewPeer(yoid.Config{}).Join(ctx, network.URL("news"), yoid.GroupConfig{})
		if err != nil {
			t.Fatal(err)
		}
		groups = append(groups, group)
	}

	time.AfterFunc(10*time.Second, func() { laptop.SetRate(100_000, 500_000) })
	time.AfterFunc(20*time.Second, router.Rebind)
	for i := range 60 {
		if err := groups[0].Send(ctx, []byte(strconv.Itoa(i))); err != nil {
			t.Fatal(err)
		}
		if message, err := groups[1].Receive(ctx); err != nil || string(message.Data) != strconv.Itoa(i) {
			t.Fatalf("message %d: got %q, %v", i, message.Data, err)
		}
		time.Sleep(time.Second)
	}
}
