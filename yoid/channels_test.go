package yoid_test

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

func TestClosingASubscriptionLeavesTheChannelsOthers(t *testing.T) {
	run(t, lan, func(w *world) {
		members := w.grow(2, yoid.GroupConfig{})
		var all []*yoid.Subscription
		for range 4 {
			all = append(all, w.subscribe(members[1], "c"))
		}
		for _, step := range []struct {
			close int
			want  string
		}{{1, "1011"}, {1, "1011"}, {3, "1010"}, {2, "1000"}, {0, "0000"}} {
			w.must(all[step.close].Close())
			w.must(members[0].SendDatagram("c", nil))
			time.Sleep(100 * time.Millisecond)
			got := ""
			for _, s := range all {
				got += fmt.Sprint(len(drain(s)))
			}
			if wanted := members[0].Subscribed("c"); got != step.want || wanted != (got != "0000") {
				w.Errorf("after closing %d they got %s, want %s; subscribed: %t", step.close, got, step.want, wanted)
			}
		}
	})
}

// BenchmarkCloseSubscription gives the cost of a Close among 100,000
// subscriptions over that among 10,000, until a neighbour knows of it.
func BenchmarkCloseSubscription(b *testing.B) {
	for name, channel := range map[string]func(int) string{
		"a channel each": func(i int) string { return fmt.Sprint("sensor/", i) },
		"one channel":    func(int) string { return "sensor" },
	} {
		b.Run(name, func(b *testing.B) {
			var few, many time.Duration
			for b.Loop() {
				few, many = few+closeCost(b, 10_000, channel), many+closeCost(b, 100_000, channel)
			}
			b.ReportMetric(float64(many)/float64(b.N), "ns/close")
			b.ReportMetric(float64(many)/float64(few), "ratio")
		})
	}
}

func closeCost(b *testing.B, count int, channel func(int) string) time.Duration {
	must := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	network := yoidtest.New(b, yoidtest.Conditions{})
	var g *yoid.Group
	for range 2 {
		peer := network.NewHost().NewPeer(yoid.Config{})
		defer peer.Close()
		var err error
		g, err = peer.Join(b.Context(), network.URL("channels"), yoid.GroupConfig{})
		must(err)
	}
	told := func() {
		must(g.Send(b.Context(), nil))
		must(g.Flush(b.Context()))
	}
	subscriptions := make([]*yoid.Subscription, count)
	for i := range subscriptions {
		var err error
		subscriptions[i], err = g.Subscribe(channel(i))
		must(err)
	}
	told()
	runtime.GC()
	start := time.Now()
	for _, s := range subscriptions {
		s.Close()
	}
	told()
	return time.Since(start) / time.Duration(count)
}
