package census

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	// lifetime bounds the wait for a branch, and the memory of an ID. It is a guess, at
	// a few times what it takes to give up a dead link.
	lifetime = 15 * time.Second
	// maxCounted bounds the names held, since a neighbour could name more without end. It is a guess.
	maxCounted = 1 << 17

	// A census for the directory is prompt: names wait for the other branches for
	// linger and a round trip, and no longer, so that a silent member holds back
	// none but those behind it. The upper half of its ID says so. Both are in docs/protocol.md.
	promptMark = 0x70726f6d
	linger     = 5 * time.Millisecond

	// lostBranch stands among the movers for members whose names are not known.
	lostBranch wire.Node = 0
)

func newID(random *rand.Rand, prompt bool) uint64 {
	if prompt {
		return promptMark<<32 | uint64(random.Uint32())
	}
	return random.Uint64()
}

// tally is one census as it passes this member. Its source gets each name once, and one
// last reply, when every link that was asked has answered, ended or run out of time.
type tally struct {
	id      uint64
	source  *service.Link // nil for this member's own; it may have ended
	request *request      // of this member's own, until its outcome has been handed on

	waiting []*service.Link // none has ended
	members []wire.Member   // not handed on yet; at most maxCounted
	moved   []wire.Node     // that the census should find elsewhere; they fit in one frame

	endAt  clock.Timer // always runs
	passAt clock.Timer // when members goes to the source, complete or not
}

func (t *tally) prompt() bool { return t.id>>32 == promptMark }

func (t *tally) awaits(k *service.Link) bool { return slices.Contains(t.waiting, k) }

func (t *tally) complete() bool { return len(t.waiting) == 0 }

// finished reports whether only the ID is still of use.
func (t *tally) finished() bool { return t.complete() && t.request == nil }

func (t *tally) ask(s *service.Step) {
	for _, k := range s.Links.All() {
		if k.Beyond(t.source) {
			t.waiting = append(t.waiting, k)
			s.Send(k, &wire.Census{ID: t.id})
		}
	}
}

func (t *tally) add(s *service.Step, members ...wire.Member) {
	members = members[:min(len(members), maxCounted-len(t.members))]
	t.members = append(t.members, members...)
	if t.request != nil && t.request.forDirectory() {
		s.Tell(datagram.CensusFound{Serial: t.request.serial, Members: members})
	}
}

func (t *tally) expect(moved ...wire.Node) {
	t.moved = append(t.moved, moved[:min(len(moved), wire.MaxMembers-len(t.moved))]...)
}

func (t *tally) receive(s *service.Step, k *service.Link, f *wire.CensusReply) {
	t.add(s, f.Members...)
	t.expect(f.Moved...)
	if !f.More {
		t.stopWaiting(k)
	}
}

// lose is told that an awaited link has ended, with the child that has moved away by it, if any.
func (t *tally) lose(k *service.Link, change service.Change, mover wire.Node) {
	switch {
	case t.prompt(): // a mover may have been named without its branch
		t.expect(lostBranch)
	case mover != 0:
		t.expect(mover)
	case change == service.Lost || k.Role == service.Up:
		t.expect(lostBranch)
	}
	t.stopWaiting(k)
}

func (t *tally) stopWaiting(k *service.Link) {
	t.waiting = slices.DeleteFunc(t.waiting, func(other *service.Link) bool { return other == k })
}

// giveUp ends the wait for every branch. A caller who has waited so long gets what there
// is, with no retake, and has another lifetime to collect it.
func (t *tally) giveUp(now clock.Time) {
	t.waiting = nil
	t.endAt.Set(now, lifetime)
	if t.request != nil {
		t.request.retakes = maxRetakes
	}
}

// discard forgets one of this member's own, but for its ID.
func (t *tally) discard() { t.request, t.members = nil, nil }

// report passes names to the source in full frames, and the rest at the end.
func (t *tally) report(s *service.Step) {
	for len(t.members) > wire.MaxMembers {
		s.Send(t.source, &wire.CensusReply{ID: t.id, Members: t.members[:wire.MaxMembers], More: true})
		t.members = t.members[wire.MaxMembers:]
	}
	switch {
	case t.complete():
		if len(t.moved) > 0 {
			s.Send(t.source, &wire.CensusReply{ID: t.id, Moved: t.moved, More: true})
		}
		s.Send(t.source, &wire.CensusReply{ID: t.id, Members: t.members})
		t.members = nil
		t.passAt.Stop()
	case t.prompt() && len(t.members) > 0 && !t.passAt.Running():
		t.passAt.Set(s.Now, linger+s.Links.Stats(t.source).RTT)
	}
}

// pass sends the names of a prompt census that have waited for long enough.
func (t *tally) pass(s *service.Step) {
	s.Send(t.source, &wire.CensusReply{ID: t.id, Members: t.members, More: true})
	t.members = nil
	t.passAt.Stop()
}

func (t *tally) check(links service.Links) error {
	for _, k := range t.waiting {
		if links.Find(k.ID) == nil {
			return fmt.Errorf("it waits for link %d, which has ended", k.ID)
		}
	}
	switch {
	case !t.endAt.Running():
		return errors.New("it would never end")
	case t.finished() && len(t.members) > 0:
		return fmt.Errorf("it has finished without handing on %d names", len(t.members))
	case t.passAt.Running() && (t.complete() || len(t.members) == 0):
		return errors.New("it would reply with nothing, or after its last reply")
	}
	return nil
}
