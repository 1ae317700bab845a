package datagram

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// leakRun subscribes to a random half of the channels. Their rates follow Zipf's
// law, in an order that has nothing to do with their names. It returns how many
// times fewer entries the link has in the end, and the leak over the last third.
func leakRun(t testing.TB, channels int, skew float64, seconds int) (saving, leak float64) {
	random := rand.New(rand.NewPCG(1, 0))
	tr := newTree(t, Config{MergeAbove: channels / 25}, 1)
	sender, receiver := tr.nodes[1], tr.nodes[2]
	names := make([]string, channels)
	for rank, i := range random.Perm(channels) {
		names[rank] = fmt.Sprintf("239.%d.%d.%d", i>>16, i>>8&255, i&255)
		receiver.subscribe(names[rank], random.IntN(2) == 0)
	}
	rank := rand.NewZipf(random, skew, 1, uint64(channels-1))
	var before Counts
	for second := range seconds {
		if tr.advance(time.Second); second == seconds*2/3 {
			before = receiver.Counts()
		}
		for range channels / 10 {
			channel := names[rank.Uint64()]
			sender.send(wire.Datagram{Channel: channel})
			if tr.settle(); (len(receiver.take()) == 1) != receiver.interest.subscribed[channel] {
				t.Fatalf("%s was missed, or delivered unasked", channel)
			}
		}
	}
	_, entries := sender.Entries()
	after := receiver.Counts()
	return float64(len(receiver.interest.subscribed)) / float64(entries), float64(after.NoSubscriber-before.NoSubscriber) / float64(after.Heard-before.Heard)
}

func TestMergingSavesEntriesWithinTheBudget(t *testing.T) {
	if saving, leak := leakRun(t, 20_000, 1.4, 150); saving < 10 || leak > DefaultLeakBudget {
		t.Errorf("%.1f times fewer entries, with a leak of %.3f", saving, leak)
	}
}

func TestTheBudgetOutranksTheLimit(t *testing.T) {
	if saving, leak := leakRun(t, 5000, 1.01, 200); saving < 1 || leak > DefaultLeakBudget {
		t.Errorf("%.1f times fewer entries, with a leak of %.3f", saving, leak)
	}
}

func BenchmarkLeakyAggregation(b *testing.B) {
	for _, skew := range []float64{1.01, 1.1, 1.2, 1.3, 1.5} {
		b.Run(fmt.Sprint("zipf-", skew), func(b *testing.B) {
			for b.Loop() {
				saving, leak := leakRun(b, 100_000, skew, 180)
				b.ReportMetric(saving, "times-fewer")
				b.ReportMetric(100*leak, "%-leak")
			}
		})
	}
}
