// Package torture runs simulated groups through random faults and checks every
// guarantee. A seed decides all of a run, so a failure replays from its number.
//
// A run draws a plan from its seed. Its cast starts members, its workload and its
// datagramLoad make them talk, and its storm strikes them with faults.
//
// The checkers (check*.go, and datagrams.go) share no logic with the protocol. They
// know only the record: what was published, what was read, which faults were
// injected, and what members report of themselves.
package torture

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Check names a checker.
type Check string

// The checkers.
const (
	Intact         Check = "intact"                 // only what was sent, and never one's own
	NoDuplicate    Check = "no duplicate"           // nothing comes twice
	SenderOrder    Check = "sender order"           // nothing comes after its successor
	CausalOrder    Check = "causal order"           // nor after a message that depends on it
	NoSilentLoss   Check = "no silent loss"         // each message owed is delivered or in a gap
	NoNeedlessGap  Check = "no needless gap"        // none while retention covered the outage
	Flush          Check = "flush"                  // it ends, and not before everybody has all
	HonestFlush    Check = "honest flush"           // it fails for messages that did not get out, and only for those
	NoLossByOthers Check = "no loss through others" // another member's settings or doings cause no gap
	NoLongStop     Check = "no long stop"           // nor stop a sender for longer than its stall timeout
	Subscribers    Check = "subscribers"            // they get datagrams, and nobody else
	Census         Check = "census"                 // it and presence list exactly the members of a group at rest
	Bounded        Check = "bounded"                // logs, links and paths keep their limits
	Neighbors      Check = "neighbour limit"
	OneBreaker     Check = "one breaker per loop"
	ClassOrder     Check = "class order" // nobody stays below a lower class
	OneTree        Check = "one tree"
	Progress       Check = "progress" // joins, departures and push-back all end
	NoPanic        Check = "no panic" // which is also how a broken invariant of the engine shows
)

// Violation is a broken guarantee.
type Violation struct {
	Check  Check
	At     time.Duration
	Detail string
}

func (v *Violation) String() string {
	return fmt.Sprintf("%q violated at %.3f s: %s", v.Check, v.At.Seconds(), v.Detail)
}

// Result is the outcome of one seed.
type Result struct {
	Seed      uint64
	Violation *Violation // the first, which ends the run; nil if all held
	Counts    Counts
}

// Summary sums up the results of many seeds.
type Summary struct {
	Seeds  int
	Counts Counts
	Failed []Result // in the order of their seeds
}

// Add takes results in any order.
func (s *Summary) Add(r Result) {
	s.Seeds++
	s.Counts.Add(r.Counts)
	if r.Violation != nil {
		at, _ := slices.BinarySearchFunc(s.Failed, r, func(a, b Result) int { return cmp.Compare(a.Seed, b.Seed) })
		s.Failed = slices.Insert(s.Failed, at, r)
	}
}

// Run runs one seed.
func Run(seed uint64) Result { return newRun(seed, nil).execute() }

// Members is the size of the group with which a seed begins.
func Members(seed uint64) int { return drawPlan(newDice(seed)).members }

// RunAll runs count seeds from first on, on all cores, and hands each result to
// report, one at a time and in no fixed order. It stops early if ctx ends.
func RunAll(ctx context.Context, first, count uint64, report func(Result)) {
	var (
		next      atomic.Uint64
		reporting sync.Mutex
		workers   sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := next.Add(1); n <= count && ctx.Err() == nil; n = next.Add(1) {
				result := Run(first + n - 1)
				reporting.Lock()
				report(result)
				reporting.Unlock()
			}
		})
	}
	workers.Wait()
}
