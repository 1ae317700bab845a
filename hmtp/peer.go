package hmtp

import (
	"cmp"
	"slices"
)

func hardToDial(p Peer) bool { return p.Reach > 0 }

func byReach(a, b Peer) int { return cmp.Compare(a.Reach, b.Reach) }

func samePeer(a, b Peer) bool {
	return a.ID == b.ID && a.Reach == b.Reach && slices.Equal(a.Addrs, b.Addrs)
}

func indexOf(peers []Peer, id ID) int {
	return slices.IndexFunc(peers, func(p Peer) bool { return p.ID == id })
}

func onPath(path []Hop, id ID) bool {
	return slices.ContainsFunc(path, func(h Hop) bool { return h.Peer.ID == id })
}

func atMost(peers []Peer, n int) []Peer { return peers[:min(len(peers), n)] }
