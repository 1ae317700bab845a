package datagram

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// node is a router in a tree whose links take no time. Link n leads to node n.
type node struct {
	*Router
	tree *tree
	id   wire.Link
	got  []wire.Datagram
	jobs []*Merging
}

type tree struct {
	t     testing.TB
	clock clock.Clock
	nodes []*node // from 1
	work  [][2]wire.Link
	// slowJobs leaves a Merging to the next advance.
	slowJobs bool
}

// newTree makes node i+2 a child of parents[i].
func newTree(t testing.TB, cfg Config, parents ...wire.Link) *tree {
	tr := &tree{t: t, clock: clock.Clock{Now: 1}, nodes: make([]*node, len(parents)+2)}
	for i := 1; i < len(tr.nodes); i++ {
		n := &node{tree: tr, id: wire.Link(i)}
		cfg.Self = wire.Origin{ID: wire.ID{byte(i >> 8), byte(i)}, Node: wire.Node(i)}
		n.Router, tr.nodes[i] = New(cfg, n, &tr.clock), n
	}
	for i, parent := range parents {
		tr.link(wire.Link(i+2), parent)
	}
	return tr
}

func (tr *tree) link(child, parent wire.Link) {
	tr.nodes[child].Open(parent, true)
	tr.nodes[parent].Open(child, false)
}

func (tr *tree) unlink(a, b wire.Link) {
	tr.nodes[a].Close(b)
	tr.nodes[b].Close(a)
}

func (n *node) DataReady(to wire.Link)      { n.tree.work = append(n.tree.work, [2]wire.Link{n.id, to}) }
func (n *node) DatagramsReady(to wire.Link) { n.DataReady(to) }
func (n *node) Deliver(d *wire.Datagram)    { n.got = append(n.got, *d) }
func (n *node) Merge(j *Merging)            { n.jobs = append(n.jobs, j) }
func (n *node) Path(wire.Link) Path         { return Path{} }
func (n *node) LinkTo(to wire.Node) wire.Link {
	return wire.Link(to)
}

// settle carries everything that waits.
func (tr *tree) settle() {
	for ; len(tr.work) > 0; tr.work = tr.work[1:] {
		from, to := tr.nodes[tr.work[0][0]], tr.nodes[tr.work[0][1]]
		for f := from.NextInterest(to.id); f != nil; f = from.NextInterest(to.id) {
			if decoded, err := wire.Decode(wire.Append(nil, f)); err != nil || !to.HandleInterest(from.id, decoded.(*wire.Interest)) {
				tr.t.Fatalf("node %d refused a change of interest: %v", to.id, err)
			}
		}
		for b := from.Next(to.id, nil, 1200); b != nil; b = from.Next(to.id, nil, 1200) {
			if len(b) > 1200 || !to.Handle(from.id, b) {
				tr.t.Fatalf("node %d refused a packet of %d bytes", to.id, len(b))
			}
		}
	}
}

func (tr *tree) advance(d time.Duration) {
	tr.clock.Now += d
	for _, n := range tr.nodes[1:] {
		n.runJobs()
		if n.Tick(); !tr.slowJobs {
			n.runJobs()
		}
	}
	tr.settle()
}

func (n *node) runJobs() {
	for _, j := range n.jobs {
		j.Run(func() bool { return false })
		n.Merged(j)
	}
	n.jobs = nil
}

// wantTold fails if a look at all entries would tell any link something new.
func (tr *tree) wantTold() {
	tr.t.Helper()
	for _, n := range tr.nodes[1:] {
		for _, k := range n.links {
			k.changed.all = true
			if add, remove := n.differences(k); len(add)+len(remove) > 0 {
				tr.t.Fatalf("node %d has yet to tell node %d of %v, and to take back %v", n.id, k.id, add, remove)
			}
			k.changed.all = false
		}
	}
}

func (n *node) take() []wire.Datagram {
	got := n.got
	n.got = nil
	return got
}
