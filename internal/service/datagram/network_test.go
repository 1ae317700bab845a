package datagram

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/servicetest"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

const packetLimit = 1200

// node is a member of a tree whose links take no time. Link n leads to node n.
type node struct {
	*Service
	*servicetest.Member
	tree *tree
	id   wire.Link
	got  []wire.Datagram
	jobs []service.Job
}

type tree struct {
	t     testing.TB
	nodes []*node // from 1
	// slowJobs leaves a job to the next advance.
	slowJobs bool
}

func origin(n wire.Link) wire.Origin {
	return wire.Origin{ID: wire.ID{byte(n >> 8), byte(n)}, Node: wire.Node(n)}
}

// newTree makes node i+2 a child of parents[i].
func newTree(t testing.TB, cfg Config, parents ...wire.Link) *tree {
	tr := &tree{t: t, nodes: make([]*node, len(parents)+2)}
	for i := 1; i < len(tr.nodes); i++ {
		cfg.Self = origin(wire.Link(i))
		n := &node{Service: New(cfg), Member: servicetest.NewMember(), tree: tr, id: wire.Link(i)}
		n.Run(n.Service)
		tr.nodes[i] = n
	}
	for i, parent := range parents {
		tr.link(wire.Link(i+2), parent)
	}
	return tr
}

func (tr *tree) link(child, parent wire.Link) {
	tr.nodes[child].Place(parent, service.Up)
	tr.nodes[parent].Place(child, service.Down)
}

func (tr *tree) unlink(a, b wire.Link) {
	tr.nodes[a].End(b, service.Closed)
	tr.nodes[b].End(a, service.Closed)
}

func (n *node) subscribe(channel string, on bool)      { n.Subscribe(n.Step, channel, on) }
func (n *node) send(d wire.Datagram)                   { n.Send(n.Step, d) }
func (n *node) packet(from wire.Link, b []byte)        { n.Packet(n.Step, n.Link(from), b) }
func (n *node) frame(from wire.Link, f *wire.Interest) { n.Frame(n.Step, n.Link(from), f) }
func (n *node) teller(to wire.Link) *teller            { return &n.interest.links.Find(n.Link(to)).teller }
func (n *node) nextPacket(to wire.Link, b []byte) []byte {
	return n.NextPacket(n.Step, n.Link(to), b, packetLimit)
}

// settle carries everything that waits.
func (tr *tree) settle() {
	for busy := true; busy; {
		busy = false
		for _, n := range tr.nodes[1:] {
			busy = busy || len(n.Effects) > 0
			n.apply()
		}
	}
}

func (n *node) apply() {
	for i := 0; i != len(n.Effects); i++ { // writing may add more
		switch e := n.Effects[i]; e.Kind {
		case service.DeliverDatagram:
			n.got = append(n.got, *e.Datagram)
		case service.TellNews:
			n.jobs = append(n.jobs, e.News.(service.Compute).Job)
		case service.LoseLink:
			n.tree.t.Fatalf("node %d refused what node %d sent", n.id, e.Link.ID)
		case service.WakeStream, service.WakeDatagrams:
			if n.Links.Find(e.Link.ID) == e.Link {
				n.write(n.tree.nodes[e.Link.ID])
			}
		}
	}
	n.Clear()
}

func (n *node) write(to *node) {
	k := n.Link(to.id)
	for f := n.Next(n.Step, k); f != nil; f = n.Next(n.Step, k) {
		decoded, err := wire.Decode(wire.Append(nil, f))
		if err != nil {
			n.tree.t.Fatal(err)
		}
		to.frame(n.id, decoded.(*wire.Interest))
	}
	for _, b := range packets(n, to.id) {
		if len(b) > packetLimit {
			n.tree.t.Fatalf("node %d sent a packet of %d bytes", n.id, len(b))
		}
		to.packet(n.id, b)
	}
}

func packets(n *node, to wire.Link) (all [][]byte) {
	for b := n.nextPacket(to, nil); b != nil; b = n.nextPacket(to, nil) {
		all = append(all, b)
	}
	return all
}

func (tr *tree) advance(d time.Duration) {
	for _, n := range tr.nodes[1:] {
		n.Advance(d)
	}
	for _, n := range tr.nodes[1:] {
		n.runJobs()
		n.apply()
		if !tr.slowJobs {
			n.runJobs()
		}
	}
	tr.settle()
	for _, n := range tr.nodes[1:] {
		if err := n.Check(n.Step); err != nil || n.Deadline() <= n.Now {
			tr.t.Fatalf("node %d at %v has the deadline %v: %v", n.id, n.Now, n.Deadline(), err)
		}
	}
}

func (n *node) runJobs() {
	for _, j := range n.jobs {
		j.Run(func() bool { return false })
		n.Hear(n.Step, service.Computed{Job: j})
	}
	n.jobs = nil
}

// wantTold fails if a look at all entries would tell any link something new.
func (tr *tree) wantTold() {
	tr.t.Helper()
	for _, n := range tr.nodes[1:] {
		for _, e := range n.interest.links {
			if add, remove := e.State.teller.differences(changes{all: true}, n.interest.beyond(e.Link)); len(add)+len(remove) > 0 {
				tr.t.Fatalf("node %d has yet to tell node %d of %v, and to take back %v", n.id, e.Link.ID, add, remove)
			}
		}
	}
}

// take returns what has been delivered.
func (n *node) take() []wire.Datagram {
	n.apply()
	got := n.got
	n.got = nil
	return got
}
