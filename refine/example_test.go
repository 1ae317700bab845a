package refine_test

import (
	"fmt"
	"time"

	"github.com/yoidnet/overlay/refine"
)

// Member 3 hangs below 2, which is an ocean away from it and from the sender, 1.
func Example() {
	const ms = time.Millisecond
	sender := refine.Step{ID: 1, Members: 3, Rate: 20_000}
	s := &refine.Snapshot{
		Path:       []refine.Step{sender, {ID: 2, Delay: 80 * ms, Members: 2}, {ID: 3, Delay: 80 * ms, Members: 1}},
		Candidates: []refine.Candidate{{ID: 1, Delay: 10 * ms, Path: []refine.Step{sender}, Room: true}},
		Steady:     true,
	}
	move := refine.Cost.Moves(s)[0]
	fmt.Println("move below", move.To, "to get data sooner by", move.Lead.Round(ms))

	// A tentative link to it shows that its data comes only 60 ms sooner.
	leads := []time.Duration{61 * ms, 59 * ms, 60 * ms, 60 * ms}
	fmt.Println("as priced:", refine.Cost.Passes(move, leads))
	fmt.Println("enough for Yoid:", refine.Yoid.Passes(move, leads))
	// Output:
	// move below 1 to get data sooner by 151ms
	// as priced: false
	// enough for Yoid: true
}
