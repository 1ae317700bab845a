package datagram

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// crowd is a chain of three whose last member subscribes to many channels.
type crowd struct {
	*tree
	names []string
}

func newCrowd(tb testing.TB, channels, mergeAbove int) crowd {
	c := crowd{tree: newTree(tb, Config{MergeAbove: mergeAbove}, 1, 2)}
	for i := range channels {
		c.names = append(c.names, fmt.Sprintf("239.%d.%d.%d", i>>16, i>>8&255, i&255))
		c.nodes[3].subscribe(c.names[i], true)
	}
	c.settle()
	return c
}

// The cost of smallChanges must not depend on the size of the crowd.
var smallChanges = []struct {
	name string
	make func(c crowd)
}{
	{"close and subscribe", func(c crowd) {
		for _, on := range []bool{false, true} {
			c.nodes[3].subscribe(c.names[0], on)
			c.settle()
		}
	}},
	{"close a link", func(c crowd) {
		c.nodes[2].frame(4, &wire.Interest{Add: []wire.Entry{{Match: wire.Exact, Name: "other"}}})
		c.settle()
		c.nodes[2].End(4, service.Closed)
		c.settle()
	}},
	{"hear of a prefix", func(c crowd) {
		prefix := []wire.Entry{{Match: wire.Prefix, Name: "other/"}}
		for _, f := range []*wire.Interest{{Add: prefix}, {Remove: prefix}} {
			c.nodes[2].frame(3, f)
			c.settle()
		}
	}},
	{"confirm a link", func(c crowd) {
		c.link(3, 2)
		c.settle()
	}},
}

func TestSmallChangesCostTheSameAmongManyChannels(t *testing.T) {
	few, many := newCrowd(t, 500, MaxChannels), newCrowd(t, 5000, MaxChannels)
	for _, change := range smallChanges {
		if a, b := few.work(func() { change.make(few) }), many.work(func() { change.make(many) }); a != b {
			t.Errorf("%s: %d entries weighed among few channels, %d among many", change.name, a, b)
		}
	}
}

func TestClosingMergedChannelsCostsTheSameForEach(t *testing.T) {
	few, many := newCrowd(t, 2000, 500), newCrowd(t, 20_000, 500)
	if a, b := few.work(few.closeAll), many.work(many.closeAll); b > 15*a {
		t.Errorf("%d entries weighed to close few channels, %d to close ten times as many", a, b)
	}
}

// work counts the entries that the members weigh.
func (c crowd) work(change func()) (weighed int) {
	for _, n := range c.nodes[1:] {
		for _, e := range n.interest.links {
			e.State.teller.weighed = 0
		}
	}
	change()
	for _, n := range c.nodes[1:] {
		for _, e := range n.interest.links {
			weighed += e.State.teller.weighed
		}
	}
	return weighed
}

func TestTooManyEntriesBecomeEverythingAndBack(t *testing.T) {
	tr := newTree(t, Config{MergeAbove: 4 * MaxChannels}, 1, 2)
	top, middle := tr.nodes[1], tr.nodes[2]
	for i := range MaxChannels/2 + 1 {
		middle.subscribe(fmt.Sprint("a", i), true)
		tr.nodes[3].subscribe(fmt.Sprint("b", i), true)
	}
	tr.settle()
	if _, entries := top.Entries(); entries != 1 || !top.Subscribed("other") {
		t.Errorf("past the limit, a link has %d entries", entries)
	}
	if middle.subscribe("c", true); middle.teller(1).behind() || middle.teller(1).ignored != 1 {
		t.Error("a link that asks for everything was gone over for one more channel")
	}
	tr.unlink(2, 3)
	if tr.settle(); top.Subscribed("other") || !top.Subscribed("a0") || !top.Subscribed("c") {
		t.Error("within the limit again, the link is not told the channels")
	}
}

// closeAll closes the channels one by one, in 20 seconds.
func (c crowd) closeAll() {
	for i, name := range c.names {
		c.nodes[3].subscribe(name, false)
		if c.settle(); i%(len(c.names)/20) == 0 {
			c.advance(time.Second)
		}
	}
}

// BenchmarkChannels gives each cost among 100,000 channels over that among 10,000.
func BenchmarkChannels(b *testing.B) {
	ratio := func(name string, cost func(channels int) time.Duration) {
		b.Run(name, func(b *testing.B) {
			var few, many time.Duration
			for b.Loop() {
				few, many = few+cost(10_000), many+cost(100_000)
			}
			b.ReportMetric(float64(many)/float64(b.N), "ns/change")
			b.ReportMetric(float64(many)/float64(few), "ratio")
		})
	}
	timed := func(count int, work func()) time.Duration {
		runtime.GC()
		start := time.Now()
		work()
		return time.Since(start) / time.Duration(count)
	}
	ratio("subscribe to all", func(n int) time.Duration { return timed(n, func() { newCrowd(b, n, 0) }) })
	ratio("close all", func(n int) time.Duration { return timed(n, newCrowd(b, n, 0).closeAll) })
	for _, change := range smallChanges {
		ratio(change.name, func(n int) time.Duration {
			c := newCrowd(b, n, MaxChannels)
			count := 0
			return timed(1, func() {
				for start := time.Now(); time.Since(start) < 200*time.Millisecond; count++ {
					change.make(c)
				}
			}) / time.Duration(count)
		})
	}
}
