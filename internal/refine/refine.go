// Package refine improves one member's place in the tree: it chooses the parent
// that makes the group's delay least, moves the root role toward the traffic,
// and sheds the children that the member cannot carry. docs/trees.md explains
// the rules.
//
// The package is pure. It decides; package hmtp makes the moves.
package refine

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
	"github.com/yoidnet/overlay/refine"
)

// Host carries out a refiner's effects and answers its questions. It must not
// call back into the refiner.
type Host interface {
	Send(link wire.Link, f wire.Frame)
	SendPacket(to netip.AddrPort, f wire.Frame)
	Notify(e event.Event)
	// Read measures a link that is up.
	Read(link wire.Link) Reading
	// Distrust says that this member may itself delay answers by so much, and
	// should be slower to suspect its neighbours.
	Distrust(late time.Duration)
	// Flush returns a ticket for Flushed, which reports whether every member
	// has what this one had then.
	Flush() uint64
	Flushed(ticket uint64) bool
	// Plan runs p outside the step, and then hands it to Planned.
	Plan(p *Planning)
}

// Reading is the state of a link.
type Reading struct {
	// Delay is one way, under the usual load; Idle is the least ever seen.
	Delay, Idle time.Duration
	// Queue is how long a packet now waits in the network, and Backlog how long
	// data waits to be sent.
	Queue, Backlog time.Duration
	// Expiring says that only dropping data keeps Backlog from growing.
	Expiring bool
	// Running totals: of packets, and of the bytes that data took on the wire.
	Sent, Lost, Received uint64
	DataOut, DataIn      uint64
}

func (r Reading) wait() time.Duration { return r.Queue + r.Backlog }

// PacketOverhead makes a small message count for what it costs a link.
const PacketOverhead = 80

// beat is the period of a refiner's measurements.
const beat = time.Second

// Config describes a member.
type Config struct {
	Self   wire.Node
	Policy refine.Policy // nil means refine.Cost
	// Audience is how many listeners the member counts for. Zero means one.
	Audience uint32
	// Plan makes the member, a group's only sender, plan the whole tree.
	Plan  bool
	Class wire.Class
}

// Refiner is one member's part in improving the tree.
type Refiner struct {
	cfg   Config
	tree  *hmtp.Tree
	host  Host
	clock *clock.Clock
	rand  *rand.Rand

	neighbors []*neighbor // as the tree lists them
	parent    *neighbor
	beatAt    clock.Time
	slowness  time.Duration // how late the beats have been: queues in this process are no link's fault
	beats     int

	meter    meter
	standing standing
	pace     pace
	book     book
	round    *round
	trial    *trial
	sampler  sampler
	relief   relief
	uplink   uplink
	planner  planner
	follower follower
	climber  climber
}

// neighbor is the other end of a tree link.
type neighbor struct {
	hmtp.Neighbor
	since  clock.Time
	sums   wire.Sums // of a child
	summed bool      // the child has sent them
	told   bool      // has had the latest of what this member tells it
	flow
}

// New returns the refiner of the member that owns the tree.
func New(cfg Config, tree *hmtp.Tree, host Host, clk *clock.Clock, rnd *rand.Rand) *Refiner {
	cfg.Audience = max(cfg.Audience, 1)
	if cfg.Policy == nil {
		cfg.Policy = refine.Cost
	}
	return &Refiner{cfg: cfg, tree: tree, host: host, clock: clk, rand: rnd, beatAt: clk.After(beat)}
}

func (r *Refiner) find(link wire.Link) *neighbor {
	for _, n := range r.neighbors {
		if n.Link == link {
			return n
		}
	}
	return nil
}

// Settle takes note of any change in the tree. It ends each step of the engine.
func (r *Refiner) Settle() {
	if r.trial != nil {
		r.advanceTrial()
	}
	if r.sameNeighbors() {
		return
	}
	var list []*neighbor
	var parent *neighbor
	for now := range r.tree.Neighbors() {
		n := r.find(now.Link)
		if n == nil || n.Parent != now.Parent {
			n = &neighbor{since: r.clock.Now, sums: wire.Sums{Members: 1}, flow: flow{last: r.host.Read(now.Link)}}
		}
		if n.Neighbor, list = now, append(list, n); n.Parent {
			parent = n
		}
	}
	if parent != r.parent {
		r.standing.above = nil
		r.measureParent(parent)
		r.relief.parentBadFor = 0
	}
	r.neighbors, r.parent = list, parent
	r.tell()
}

func (r *Refiner) sameNeighbors() bool {
	i := 0
	for now := range r.tree.Neighbors() {
		if i == len(r.neighbors) {
			return false
		}
		if n := r.neighbors[i]; n.Link != now.Link || n.Parent != now.Parent || n.Foster != now.Foster {
			return false
		}
		i++
	}
	return i == len(r.neighbors)
}

// Observe takes the tree's events. It calls neither the tree nor the host.
func (r *Refiner) Observe(e event.Event) {
	switch {
	case e.Kind == event.BecameRoot && e.Cause == event.Handover:
		r.standing.offerFrom = r.clock.Now + rootDwell
	case e.Kind == event.BecameRoot:
		r.standing.offerFrom = r.clock.Now + rootCalm
	case e.Kind == event.Attached && !slices.Contains([]event.Cause{event.Refine, event.Redirect, event.Handover}, e.Cause):
		r.wake()
	}
}

// HandleFrame takes a frame of the refinement protocol; it ignores others.
func (r *Refiner) HandleFrame(link wire.Link, f wire.Frame) {
	r.Settle()
	n := r.find(link)
	switch f := f.(type) {
	case *wire.Sums:
		if n != nil && !n.Parent {
			n.sums, n.summed = *f, true
			r.tell()
		}
	case *wire.Place:
		if n != nil && n.Parent {
			r.standing.above = f
			r.tell()
		}
	case *wire.Lossprint:
		if n != nil {
			n.complaint, n.complaintAt = *f, r.clock.Now
		}
	case *wire.Survey:
		if n != nil && n.Parent {
			r.receiveSurvey(f)
		}
	case *wire.Plan:
		if n != nil && n.Parent {
			r.receivePlan(f)
		}
	case *wire.Report:
		if n != nil && !n.Parent {
			r.receiveReport(f)
		}
	case *wire.Trial:
		r.receiveTrial(link, f)
	case *wire.Sample:
		r.receiveSample(link, f)
	}
}

// Tick runs the refiner's timers.
func (r *Refiner) Tick() {
	r.Settle()
	if due := r.beatAt; r.clock.Due(&r.beatAt) {
		r.slowness = max(r.slowness*7/8, r.clock.Now-due)
		r.beatAt = r.clock.After(beat)
		r.beats++
		r.tickMeter()
		r.sampler.batches, r.sampler.lastBatches = 0, r.sampler.batches
		r.measureParent(r.parent)
		r.judgeFitness()
		r.tell()
		r.watchGroup()
		r.offerRoot()
		r.climb()
		r.passReports()
		if !r.cfg.Policy.Traits().IgnoresLoss {
			r.watchLoss()
			r.checkDelay()
			r.watchUplink()
		}
	}
	if r.clock.Due(&r.uplink.regainAt) {
		r.regain()
	}
	if r.cfg.Plan {
		r.tickPlanner()
	}
	if r.clock.Due(&r.follower.moveAt) {
		r.obey()
	}
	if r.clock.Due(&r.standing.tellAt) {
		r.tell()
	}
	if r.trial != nil && r.clock.Due(&r.trial.endAt) {
		r.endTrial()
	}
	if r.clock.Due(&r.pace.roundAt) {
		r.improve()
	}
}

// improve is one try for a better parent.
func (r *Refiner) improve() {
	r.pace.roundAt = r.clock.After(r.jitter(r.interval()))
	if r.parent == nil || r.parent.Foster || r.tree.Busy() || r.round != nil || r.trial != nil {
		return
	}
	policy := r.cfg.Policy
	if r.misplaced() {
		policy = refine.Cost
	}
	switch policy.Search(r.snapshot()) {
	case refine.ProbePromising:
		r.startRound()
	case refine.Rejoin:
		r.tree.Rewalk()
	case refine.ProbeRandom:
		r.tryAnyone()
	}
}

// jitter returns a random duration from 3d/4 to 5d/4.
func (r *Refiner) jitter(d time.Duration) time.Duration {
	return d*3/4 + time.Duration(r.rand.Int64N(int64(d/2)))
}
