package refine

import "time"

// improvementInterval is the period in HMTP's simulations (section VII-B).
const improvementInterval = 30 * time.Second

// treeImprovement is HMTP's section V-D: each member periodically runs the join
// procedure again, from a random member of its rootpath. That procedure, with its
// threshold for a switch, is package hmtp's, and leaves nothing to choose here.
type treeImprovement struct{}

func (treeImprovement) String() string { return "hmtp" }

func (treeImprovement) Traits() Traits {
	return Traits{Interval: improvementInterval, IgnoresLoss: true}
}

func (treeImprovement) Search(*Snapshot) Search           { return Rejoin }
func (treeImprovement) Moves(*Snapshot) []Move            { return nil }
func (treeImprovement) Passes(Move, []time.Duration) bool { return false }
