package hmtp

import (
	"errors"
	"slices"
	"time"

	"github.com/yoidnet/overlay/loopdetect"
)

const (
	// MaxPath bounds the hops of a root path, and MaxPeers a message's list of peers.
	// Both are choices, which let a caller bound what it decodes.
	MaxPath  = 256
	MaxPeers = 32

	// maxHeirs is all the children of a root with the paper's degree limit of eight.
	maxHeirs = 8
)

// place is where a member is: its root path (HMTP V-C). The path is empty until the
// member has been in a tree. From then on it ends in the member, and at a root is
// nothing else. An orphan keeps its last path, which names its best candidates.
type place struct {
	self  Hop
	path  []Hop // replaced, never changed, since messages share it
	loops *loopdetect.Detector
	// heirs is the order of succession. Only a root and its children have one.
	heirs   []Peer
	root    bool
	leaving bool // never ends
}

func newPlace(self Peer, class int8) place {
	return place{self: Hop{Peer: self, Class: class}, loops: loopdetect.New(uint64(self.ID))}
}

func (p *place) id() ID { return p.self.Peer.ID }

// open reports whether others may join the tree through this member.
func (p *place) open(s *step) bool { return !p.leaving && len(p.path) > 0 && s.net.Ready() }

// mayFeed reports whether a member may become a child without a loop or too long a path.
func (p *place) mayFeed(id ID) bool { return p.loops.Accepts(uint64(id)) && len(p.path) < MaxPath }

// mayAdopt is the check before a switch (HMTP V-F): the new parent is no descendant.
func (p *place) mayAdopt(above []Hop) bool {
	return len(above) < MaxPath && p.loops.MaySwitch(stamps(above))
}

// mustBreak reports whether the parent's path shows a loop that is this member's to break.
func (p *place) mustBreak(above []Hop) bool { return p.loops.MustBreak(stamps(above)) }

// adopt takes the first path of a new parent.
func (p *place) adopt(m *Message, delay time.Duration) {
	p.loops.Switch(stamps(m.Path))
	own := p.loops.Path()
	p.self.Stamp, p.self.Delay = own[len(own)-1].Stamp, delay
	p.root, p.heirs = false, m.Peers
	p.extend(m.Path)
}

// follow takes a later one.
func (p *place) follow(m *Message) {
	p.loops.Update(stamps(m.Path))
	p.heirs = m.Peers
	p.extend(m.Path)
}

func (p *place) becomeRoot() {
	p.loops.Restart()
	p.self.Delay, p.root, p.heirs = 0, true, nil
	p.extend(nil)
}

// update takes this member's new addresses, and the delay to its parent.
func (p *place) update(self Peer, delay time.Duration) {
	p.self.Peer, p.self.Delay = self, delay
	if len(p.path) > 0 {
		p.extend(p.path[:len(p.path)-1])
	}
}

func (p *place) extend(above []Hop) { p.path = append(slices.Clip(above), p.self) }

// message is the path as the children are told it.
func (p *place) message() *Message {
	m := &Message{Kind: MsgPath, Path: p.path}
	if p.root {
		m.Peers = p.heirs
	}
	return m
}

// heirsAhead lists those that precede this member in the order of succession.
func (p *place) heirsAhead() []Peer {
	if at := indexOf(p.heirs, p.id()); at >= 0 {
		return p.heirs[:at]
	}
	return p.heirs
}

// ancestors lists up to n members between this one and the root, the nearest first:
// the order of the paper's repair algorithm.
func (p *place) ancestors(n int) (list []Peer) {
	for i := len(p.path) - 2; i > 0 && len(list) < n; i-- {
		list = append(list, p.path[i].Peer)
	}
	return list
}

// fallback is the first candidate in a repair: the grandparent, or for a child of the
// root the first heir. It is nil if there is none, or no use for one.
func (p *place) fallback() *Peer {
	switch {
	case p.root || p.leaving || p.loops.Looped():
	case len(p.path) > 2:
		return &p.path[len(p.path)-3].Peer
	case len(p.heirs) > 0 && p.heirs[0].ID != p.id():
		return &p.heirs[0]
	}
	return nil
}

func (p *place) check() error {
	switch n := len(p.path); {
	case n > MaxPath || n != len(p.loops.Path()):
		return errors.New("the root path is too long, or not the loop detector's")
	case n > 0 && !sameHop(p.path[n-1], p.self):
		return errors.New("the root path does not end in this member")
	case p.root != (n == 1):
		return errors.New("only a root is alone on its root path")
	}
	return nil
}

func sameHop(a, b Hop) bool {
	return samePeer(a.Peer, b.Peer) && a.Stamp == b.Stamp && a.Delay == b.Delay
}

func stamps(path []Hop) []loopdetect.Hop {
	list := make([]loopdetect.Hop, len(path))
	for i, h := range path {
		list[i] = loopdetect.Hop{ID: uint64(h.Peer.ID), Stamp: h.Stamp}
	}
	return list
}
