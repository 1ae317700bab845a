// Package refine decides where a member of an overlay tree should move. A [Policy]
// is a function from a [Snapshot] of what one member knows to [Move] values. It keeps
// no state, reads no clock and sends nothing: measuring, trying a move and carrying
// it out are the caller's.
//
// The rules, and where they come from:
//
//   - [HMTP] is tree improvement, section V-D of Zhang, Jamin and Zhang, "Host Multicast".
//   - [Yoid] is latency refinement, section 5.3.2.1 of Radoslavov, "The Relationship
//     between Topology and Protocol Performance".
//   - [LocateLoss] and [KickOut] are loss-rate refinement, its section 5.3.2.2.
//   - [ByClass] orders members by class, after the edge-based multicast of Striegel,
//     "Scalable approaches for DiffServ multicasting".
//   - [Cost] is this module's own rule, which docs/trees.md explains.
package refine

import "time"

// Step is a member on a rootpath, with the sums of its subtree.
type Step struct {
	// ID names the member, and is not zero.
	ID uint64
	// Class ranks the member. Only the classes on a member's own rootpath are needed.
	Class int
	// Delay is that of the link to the step before, one way. On a LAN it is zero.
	Delay time.Duration
	// Members counts the subtree's listeners, and Rate the bytes a second that it sends.
	Members, Rate uint32
}

// Child is what a member knows of one of its children.
type Child struct {
	Step
	// MayInherit says that the child could take over the root role, and Sturdy
	// that it has long carried children of its own with ease.
	MayInherit, Sturdy bool
	// Far says that some link of the subtree, the child's own included, leaves a LAN.
	Far bool
	// Planner says that a member of the subtree wants the root role, to plan the tree.
	Planner bool
	// Late says that data for the child waits in a standing queue.
	Late bool
}

// Candidate is a member that has answered a probe: Yoid's candidate-parent.
type Candidate struct {
	ID    uint64
	Class int
	// Delay is that to the candidate, one way.
	Delay time.Duration
	// Path runs from the root to the candidate. Without it, the candidate counts
	// only as the parent of other candidates.
	Path []Step
	// Room says that it has a free slot, and Thin that its uplink may not carry another child.
	Room, Thin bool
}

// Snapshot is what one member knows at one moment.
type Snapshot struct {
	// Path runs from the root to the member itself.
	Path       []Step
	Children   []Child
	Candidates []Candidate

	// Steady says that the sums of the whole tree have not jumped lately. Prices
	// from sums that jump are wrong, and a move by them would cause the next jump.
	Steady bool
	// Eager says that something has lately changed for the member, so that even
	// a small gain is worth a move.
	Eager bool
	// Receiving says that data comes from the parent.
	Receiving bool

	// Lossy says that the link to the parent loses or delays data, and Fleeing that
	// it has done so for so long that any other parent is better.
	Lossy, Fleeing bool
	// Avoid is a member that must not become the parent, or zero.
	Avoid uint64
	// Overloaded says that the member has had to kick out children.
	Overloaded bool

	// CanAdopt says that the member can carry one more child, as a Takeover needs.
	// CanSwap says that anybody can dial its parent, as a Swap needs.
	CanAdopt, CanSwap bool
}

// Misplaced reports whether the member must change its parent, whatever that does to
// delay. The papers' policies have no rule for this, so it then goes by [Cost].
func (s *Snapshot) Misplaced() bool { return s.Fleeing || s.outranksParent() }

func (s *Snapshot) isRoot() bool { return len(s.Path) == 1 }

func (s *Snapshot) self() Step { return s.Path[len(s.Path)-1] }

// parent is the member itself at a root.
func (s *Snapshot) parent() Step { return s.Path[max(len(s.Path)-2, 0)] }

// mayJoin reports whether a move to the member would be one, and is allowed.
func (s *Snapshot) mayJoin(id uint64) bool { return id != s.parent().ID && id != s.Avoid }

// Kind is a kind of move.
type Kind uint8

// The kinds.
const (
	Plain    Kind = iota // into a free slot of To
	Takeover             // into the slot that Other has at To; Other becomes the mover's child
	Swap                 // the same, but Other gets the mover's old slot
	Handover             // the root role goes to the child To, and no link changes
)

// Move is a change that a member should make to the tree.
type Move struct {
	Kind      Kind
	To, Other uint64
	// Lead is how much sooner data should come by To than by the present parent.
	Lead time.Duration
}

// Search is a way of finding candidates.
type Search uint8

// The ways.
const (
	Stay           Search = iota // do not look now
	ProbePromising               // probe a few members, by [Snapshot.Promise]
	ProbeRandom                  // probe one member, chosen by chance
	Rejoin                       // run the join procedure again, from a random ancestor
)

// Traits are what a policy asks of its caller, once and for all.
type Traits struct {
	// Interval is the time between searches. If it is zero, the caller searches
	// often while the member is eager, and seldom otherwise.
	Interval time.Duration
	// KeepsFirstParent makes a newcomer stay with the first member that takes it.
	KeepsFirstParent bool
	// IgnoresLoss switches loss-rate refinement off.
	IgnoresLoss bool
}

// Policy is a rule by which each member improves its place. The caller searches as it
// says, puts the first of its moves on trial, and makes that move if it passes. The
// methods change nothing, and keep nothing of their arguments.
type Policy interface {
	Traits() Traits
	// Search says how a member that has a parent should look for a better one.
	Search(s *Snapshot) Search
	// Moves lists the moves that are worth making, best first.
	Moves(s *Snapshot) []Move
	// Passes judges a move by its trial. Each lead says how much sooner one sample
	// of the data came over a tentative link to m.To than over the tree.
	Passes(m Move, leads []time.Duration) bool
}

// The policies. The papers' own are kept as baselines.
var (
	// Cost lowers the delay from the group's senders to all its members.
	Cost Policy = costRule{}
	// HMTP moves to the closest parent that a new join finds.
	HMTP Policy = treeImprovement{}
	// Yoid keeps its parent unless another delivers 50 ms sooner.
	Yoid Policy = latencyRefinement{}
)
