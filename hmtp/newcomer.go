package hmtp

import (
	"slices"
	"time"
)

// All are guesses.
const (
	// A newcomer says that it is out of reach once it has tried members that are known
	// to live for outOfReachAfter, or maxFailedHandshakes with them have failed by then.
	outOfReachAfter     = 5 * time.Second
	maxFailedHandshakes = 3
	// On a thin link, the answers to one round can be too late for it and the next. So
	// after quickRounds a newcomer's probes wait slowFactor times as long.
	quickRounds = 2
	slowFactor  = 4
)

// newcomer is what a first search knows besides. It keeps the member from founding a
// tree while the group shows signs of life: the two could never merge.
type newcomer struct {
	began      time.Duration
	hardToDial bool
	calling    bool // the rendezvous has yet to answer
	// alive holds the round, from 1, in which a member was last vouched for by Member.Alive.
	alive            map[ID]int
	failedHandshakes int // with members that had just answered
}

func (c *newcomer) noteAlive(id ID, r *round, failedRounds int) {
	if r.asked[id] && len(c.alive) < maxAsked {
		c.alive[id] = failedRounds + 1
	}
}

func (c *newcomer) noteFailedHandshake(s *step, with Peer) {
	c.failedHandshakes++
	if c.failedHandshakes >= maxFailedHandshakes {
		c.complain(s, Effect{Kind: NoHandshake, Peer: with})
	}
}

// shutOut reports whether the round that has just failed shows a group that cannot take
// this member. Word that a silent member lives may come a round late.
func (c *newcomer) shutOut(r *round, failedRounds int) bool {
	lives := func(p Peer) bool { return c.alive[p.ID] >= max(failedRounds-1, 1) }
	return slices.ContainsFunc(r.silent, lives) || c.hardToDial && r.crowded
}

// unsure reports whether it is too early to say that there is no group: somebody in it has
// answered, or a first silence may be that of a NAT.
func (c *newcomer) unsure(r *round, failedRounds int) bool {
	behindNAT := c.hardToDial || slices.ContainsFunc(r.silent, hardToDial)
	return r.answered || failedRounds == 1 && len(r.silent) > 0 && behindNAT
}

func (c *newcomer) complain(s *step, e Effect) {
	if s.now-c.began >= outOfReachAfter {
		s.emit(e)
	}
}
