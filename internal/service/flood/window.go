package flood

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// The heavy senders of a group share a quarter of its least retention between
// them, so that every log still covers the slowest member. A sender starts from a
// small window and takes its share only once a wave has come back, by when it
// has heard from the others that started with it.
const (
	baseWindow = 64 << 10
	// A sender is heavy while it sends heavyBytes in a round.
	heavyBytes = baseWindow / 4
	// A round lasts minRound, and until this member's waves of the round before
	// are back. So senders that are held back, itself included, still count.
	minRound = 2 * time.Second
)

// window limits how far this member's own messages run ahead of the other members.
type window struct {
	spent, refunded int64 // running totals of entry costs
	waves           []ownWave
	room            int  // the least retention of those that senders wait for
	granted         bool // a wave has come back since this member became heavy

	round               int64
	roundEnd            clock.Time
	heavyNow, heavyLast int
}

type ownWave struct {
	pos   uint64
	spent int64
	round int64
}

// activity is one sender's recent traffic.
type activity struct {
	round      int64
	roundBytes int
	heavyIn    int64 // the last round in which it was heavy; zero for none
}

func (w *window) turn(now clock.Time) {
	switch {
	case now < w.roundEnd:
	case len(w.waves) > 0 && w.waves[0].round < w.round:
		w.roundEnd = now
	case len(w.waves) == 0 && now >= w.roundEnd+minRound: // a whole round went by in silence
		w.round, w.roundEnd, w.heavyLast, w.heavyNow = w.round+2, now+minRound, 0, 0
	default:
		w.round, w.roundEnd, w.heavyLast, w.heavyNow = w.round+1, now+minRound, w.heavyNow, 0
	}
}

func (w *window) heavy(s *sender) bool {
	return s.activity.heavyIn != 0 && s.activity.heavyIn >= w.round-1
}

// observe is told of every batch.
func (w *window) observe(now clock.Time, e *entry) {
	if w.turn(now); e.own() && !w.heavy(e.sender) {
		w.granted = false
	}
	a := &e.sender.activity
	if a.round != w.round {
		a.round, a.roundBytes = w.round, 0
	}
	if a.roundBytes += e.cost(); a.roundBytes >= heavyBytes && a.heavyIn != w.round {
		a.heavyIn = w.round
		w.heavyNow++
	}
}

func (w *window) size(own *sender) int64 {
	if own != nil && w.granted && w.heavy(own) {
		return int64(max(w.room/4/max(w.heavyNow, w.heavyLast), heavyBytes))
	}
	return int64(min(baseWindow, w.room/16))
}

func (w *window) open(own *sender) bool { return len(w.waves) == 0 || w.spent-w.refunded < w.size(own) }

// spend reports whether it has started a wave, at head. A light sender causes next
// to none. A large window gets more than four, so that it reopens in small steps.
func (w *window) spend(cost int, head uint64, own *sender) bool {
	w.spent += int64(cost)
	covered := w.refunded
	if len(w.waves) > 0 {
		covered = w.waves[len(w.waves)-1].spent
	}
	if size := w.size(own); w.spent-covered < min(size/4, max(size/(maxOpenSyncs/4), baseWindow)) {
		return false
	}
	w.waves = append(w.waves, ownWave{pos: head, spent: w.spent, round: w.round})
	return true
}

// refund reopens the window for the waves that everybody has read, and returns
// the position of the last one still out.
func (w *window) refund(now clock.Time, reach reach) uint64 {
	if len(w.waves) == 0 {
		return 0
	}
	w.turn(now)
	w.room = reach.room
	for len(w.waves) > 0 && w.waves[0].pos <= reach.read {
		w.refunded, w.granted = w.waves[0].spent, true
		w.waves = slices.Delete(w.waves, 0, 1)
	}
	if len(w.waves) == 0 {
		return 0
	}
	return w.waves[len(w.waves)-1].pos
}
