package hmtp

import "slices"

// Both are guesses.
const (
	cacheSize = 32
	// cacheSample is how many members enter the cache with one answer, and how many
	// of it a root scouts at a time.
	cacheSample = 2
)

// cache is the member cache (HMTP V-E): the way back into the group when the root path
// and the rendezvous have failed. It holds no member twice, and never this one.
type cache struct {
	self  ID
	peers []Peer // at most cacheSize
	// dialable is what the rendezvous last listed that anybody can dial.
	dialable []Peer
}

// add takes hearsay. When the cache is full, a newcomer replaces an entry at random.
func (c *cache) add(s *step, peers ...Peer) {
	for _, p := range peers {
		switch {
		case p.ID == c.self || indexOf(c.peers, p.ID) >= 0:
		case len(c.peers) < cacheSize:
			c.peers = append(c.peers, p)
		default:
			c.peers[s.rand.IntN(cacheSize)] = p
		}
	}
}

// addFirstHand takes a member's own word, which alone replaces its known addresses.
func (c *cache) addFirstHand(s *step, p Peer) {
	if at := indexOf(c.peers, p.ID); at >= 0 {
		c.peers[at] = p
	} else {
		c.add(s, p)
	}
}

func (c *cache) noteRoster(r *Roster) {
	c.dialable = slices.DeleteFunc(slices.Concat(r.Roots, r.Members), hardToDial)
}

// scout asks a few members which tree they are in.
func (c *cache) scout(s *step) { s.scout(s.sample(c.peers, cacheSample)...) }
