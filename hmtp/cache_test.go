package hmtp

import "testing"

func TestTheCacheIsBoundedAndTrustsOnlyFirstHandAddresses(t *testing.T) {
	b, c := newBench(t), cache{self: me}
	c.add(b.step, peer(me), peer(1), Peer{ID: 1, Reach: 2})
	b.must(len(c.peers) == 1 && c.peers[0].Reach == 0, "hearsay to change nothing")
	c.addFirstHand(b.step, Peer{ID: 1, Reach: 2})
	b.must(len(c.peers) == 1 && c.peers[0].Reach == 2, "a member's own word to count")
	for id := range ID(2 * cacheSize) {
		c.add(b.step, peer(100+id))
		b.must(len(c.peers) <= cacheSize && indexOf(c.peers, 100+id) >= 0, "room for the latest")
	}
}

func TestTheEasiestToDialAreSampledFirst(t *testing.T) {
	b := newBench(t)
	for range 10 {
		got := b.easiest(peers(201, 101, 202, 1), 2)
		b.must(got[0].ID == 1 && got[1].ID == 101, "the easiest two")
	}
}
