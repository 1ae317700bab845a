package refine

import (
	"slices"
	"testing"
)

func TestLocateLoss(t *testing.T) {
	var (
		good   = Lossprint{Downstream: true}
		lossy  = Lossprint{Downstream: true, Lossy: true}
		burst  = Lossprint{Downstream: true, Late: true}
		queued = Lossprint{Downstream: true, Late: true, Standing: true}
		feed   = Lossprint{Parent: true, Reported: true}
		shared = Lossprint{Parent: true, Reported: true, Shared: true}
	)
	for name, c := range map[string]struct {
		links          []Lossprint
		fanout, parent bool
	}{
		"all downstream links lose":   {links: []Lossprint{lossy, lossy}, fanout: true},
		"one of them is good":         {links: []Lossprint{lossy, lossy, good}},
		"the only one loses":          {links: []Lossprint{lossy}},
		"with a good parent":          {links: []Lossprint{{Parent: true}, lossy}},
		"what goes up is lost":        {links: []Lossprint{{Parent: true, Downstream: true, Lossy: true}}, parent: true},
		"nothing to send":             {links: []Lossprint{feed, {Reported: true}}, parent: true},
		"a burst":                     {links: []Lossprint{burst, burst}},
		"the parent's link alone":     {links: []Lossprint{feed, good}, parent: true},
		"that and the only child's":   {links: []Lossprint{feed, lossy}, fanout: true, parent: true},
		"the parent's own fanout":     {links: []Lossprint{shared, queued}},
		"loss everywhere":             {links: []Lossprint{shared, lossy, lossy}},
		"queues below a lossy parent": {links: []Lossprint{shared, queued, queued}, fanout: true},
		"a queue that drains":         {links: []Lossprint{{Parent: true, Downstream: true, Late: true, Draining: true}}},
	} {
		if fanout, parent := LocateLoss(c.links); fanout != c.fanout || parent != c.parent {
			t.Errorf("%s: fanout %t, parent %t", name, fanout, parent)
		}
	}
}

func TestKickOutTakesTheWorstAndThenTheNewest(t *testing.T) {
	links := []Lossprint{{Parent: true, Loss: 1}, {Loss: 0.2}, {Loss: 0.02}, {Loss: 0.01}}
	if got := KickOut(links); !slices.Equal(got, []int{1, 3, 2}) {
		t.Errorf("the order is %v", got)
	}
}
