package flood

import (
	"fmt"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// The heavy senders of a group share a quarter of its least retention between
// them, so that every log still covers the slowest member. A sender starts from a
// small window and takes its share only once a wave has come back, by when it
// has heard from the others that started with it.
const (
	sharedPart = 4 // leaves the rest for bursts and repairs; a guess
	// baseWindow is one full batch, but no more than the shares of four senders.
	baseWindow = wire.MaxPayload
	basePart   = 4 * sharedPart
	// A window reopens in steps: a few if it is small, and more if it is large,
	// but so few that those of several senders fit a link's open Syncs.
	minWaves, maxWaves = 4, maxOpenSyncs / 4
	// A sender is heavy while it sends heavyBytes in a round.
	heavyBytes = baseWindow / minWaves
	// A round lasts minRound, and until this member's waves of the round before
	// are back. So senders that are held back, itself included, still count. It is a guess.
	minRound = 2 * time.Second
)

// window limits how far this member's own messages run ahead of the other members.
type window struct {
	spent, refunded int64 // running totals of entry costs
	waves           []ownWave
	room            int           // the least retention of those that senders wait for
	granted         bool          // a wave has come back since this member became heavy
	patience        time.Duration // the member's stall timeout
	giveUpAt        clock.Timer   // on an idle reader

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
	w.turn(now)
	if e.own() && !w.heavy(e.sender) {
		w.granted = false
	}
	a := &e.sender.activity
	if a.round != w.round {
		a.round, a.roundBytes = w.round, 0
	}
	a.roundBytes += e.cost()
	if a.roundBytes >= heavyBytes && a.heavyIn != w.round {
		a.heavyIn = w.round
		w.heavyNow++
	}
}

func (w *window) size(own *sender) int64 {
	if own != nil && w.granted && w.heavy(own) {
		return int64(max(w.room/sharedPart/max(w.heavyNow, w.heavyLast), heavyBytes))
	}
	return int64(min(baseWindow, w.room/basePart))
}

func (w *window) open(own *sender) bool { return len(w.waves) == 0 || w.spent-w.refunded < w.size(own) }

func (w *window) spend(cost int) { w.spent += int64(cost) }

// needsWave is seldom true of a light sender.
func (w *window) needsWave(own *sender) bool {
	covered := w.refunded
	if len(w.waves) > 0 {
		covered = w.waves[len(w.waves)-1].spent
	}
	size := w.size(own)
	return w.spent-covered >= min(size/minWaves, max(size/maxWaves, baseWindow))
}

func (w *window) startWave(head uint64) {
	w.waves = append(w.waves, ownWave{pos: head, spent: w.spent, round: w.round})
}

// lastWave is the position of the last one still out, or zero.
func (w *window) lastWave() uint64 {
	if len(w.waves) == 0 {
		return 0
	}
	return w.waves[len(w.waves)-1].pos
}

// waits is the patience of this sender, or zero if it waits for nobody.
func (w *window) waits() time.Duration {
	if len(w.waves) == 0 {
		return 0
	}
	return w.patience
}

// refund reopens the window for the waves that everybody has read, or everybody but
// those who have been idle for too long.
func (w *window) refund(now clock.Time, all reach) {
	w.giveUpAt.Stop()
	if len(w.waves) == 0 {
		return
	}
	w.turn(now)
	w.room = all.room
	read, left := all.read, all.idleSince+w.patience-now
	if all.idle && left > 0 {
		w.giveUpAt.Set(now, left)
	} else if all.idle {
		read = all.awake
	}
	for len(w.waves) > 0 && w.waves[0].pos <= read {
		w.refunded, w.granted = w.waves[0].spent, true
		w.waves = slices.Delete(w.waves, 0, 1)
	}
}

func (w *window) check() error {
	if w.refunded > w.spent || w.room <= 0 {
		return fmt.Errorf("the window has spent %d and been refunded %d, of a room of %d", w.spent, w.refunded, w.room)
	}
	return nil
}
