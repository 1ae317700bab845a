package torture

import "github.com/yoidnet/overlay/internal/wire/event"

// Counts says how much a run did, and how often the rare paths ran.
type Counts struct {
	Members, Faults, Deliveries, Flushes, Datagrams    int
	Repairs, Loops, Merges, Successions, Fetches, Gaps int
	Answers, Jams, Cancels, FailedFlushes              int // of the applications
	Moves, Handovers, Sheds                            int // of refinement
}

// Add adds another run's counts.
func (c *Counts) Add(o Counts) {
	c.Members += o.Members
	c.Faults += o.Faults
	c.Deliveries += o.Deliveries
	c.Flushes += o.Flushes
	c.Datagrams += o.Datagrams
	c.Repairs += o.Repairs
	c.Loops += o.Loops
	c.Merges += o.Merges
	c.Successions += o.Successions
	c.Fetches += o.Fetches
	c.Gaps += o.Gaps
	c.Answers += o.Answers
	c.Jams += o.Jams
	c.Cancels += o.Cancels
	c.FailedFlushes += o.FailedFlushes
	c.Moves += o.Moves
	c.Handovers += o.Handovers
	c.Sheds += o.Sheds
}

func (c *Counts) addEvent(e event.Event) {
	switch e.Kind {
	case event.LoopBroken:
		c.Loops++
	case event.Shed:
		c.Sheds++
	case event.Fetched:
		c.Fetches++
	}
	switch {
	case e.Cause == event.Repair:
		c.Repairs++
	case e.Cause == event.Refine:
		c.Moves++
	case e.Cause == event.Handover && e.Kind == event.BecameRoot:
		c.Handovers++
	case e.Cause == event.Merge:
		c.Merges++
	case e.Cause == event.Succession && e.Kind == event.BecameRoot:
		c.Successions++
	}
}
