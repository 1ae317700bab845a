package hmtp

import (
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// All are guesses.
const (
	// walkSpread is the paper's random delay, so that the orphans of one parent do not
	// all ask for the same slot at once.
	walkSpread = 50 * time.Millisecond
	// A foster child that found no slot walks again, less and less often.
	walkRetry    = 250 * time.Millisecond
	maxWalkRetry = 30 * time.Second
	// slotPatience is how long a foster child waits for a slot that it was promised.
	slotPatience = 20 * time.Second
	// enoughDialable is how many members that anybody can dial are tried, where the
	// root may be out of reach.
	enoughDialable = 4
)

// walkSchedule says when a member walks unasked, and from where. It keeps foster care
// temporary (HMTP VI-B): a foster child walks until it has a slot.
type walkSchedule struct {
	due    clock.Timer
	failed int // walks in a row that left this member a foster child
	// promised is a member that is about to have room. Its foster child waits for that.
	promised ID
	// redirect is the token of a probe of the member to which the parent has sent this one.
	redirect uint64
}

// restart forgets the walks below a former parent.
func (ws *walkSchedule) restart() {
	ws.due.Stop()
	ws.failed = 0
}

// granted is told of each role that the parent gives, or turns out to be giving still.
func (ws *walkSchedule) granted(s *step, parent ID, foster bool) {
	switch {
	case parent == ws.promised && foster:
		ws.due.Set(s.now, slotPatience)
	case parent == ws.promised:
		ws.due.Stop()
		ws.promised = 0
	case foster && !ws.due.Running():
		ws.due.Set(s.now, s.jitter(walkSpread))
	}
}

// backOff follows a walk that found a foster child no slot.
func (ws *walkSchedule) backOff(s *step) {
	wait := walkRetry
	for i := 0; i < ws.failed && wait < maxWalkRetry; i++ {
		wait *= 2
	}
	ws.due.Set(s.now, s.jitter(min(wait, maxWalkRetry)))
	ws.failed++
}

// start is where the next walk begins, which in the paper is always the root.
func (ws *walkSchedule) start(s *step, p *place, known []Peer) Peer {
	switch {
	case ws.failed%2 == 1 && len(known) > 0: // the root may be too busy to answer
		return known[s.rand.IntN(len(known))]
	case ws.failed == 0 && s.net.Planned() && len(p.path) > 2: // the planner will correct the choice of branch
		return p.path[1].Peer
	}
	return p.path[0].Peer
}

// otherStarts lists where a member that is hard to dial begins a walk besides, since
// the way down from the root may be shut to it.
func otherStarts(s *step, p *place, ps *parents, dialable []Peer) []Peer {
	if !hardToDial(p.self.Peer) {
		return nil
	}
	starts := []Peer{ps.present.peer}
	for _, h := range p.path {
		if !hardToDial(h.Peer) && len(starts) < enoughDialable {
			starts = append(starts, h.Peer)
		}
	}
	if ps.foster {
		starts = append(starts, s.sample(dialable, enoughDialable)...)
	}
	return starts
}
