package lanes

import (
	"math"
	"math/bits"
)

// Counts of events are of losses that made a lane back off. All are guesses.
const (
	// heavyLoss is more than a sound path loses by chance.
	heavyLoss = 0.1
	// A loss rate has risen if it is above another by riseFactor and by riseErrors standard errors.
	riseFactor = 1.25
	riseErrors = 2.5
	// recentEvents are enough to notice that the path has changed, and keptEvents to know its loss within a tenth.
	recentEvents = 8
	keptEvents   = 128
	// forgetAfter is the half-life, in samples, of what is known of more lanes than are in use.
	forgetAfter = 32
	// burstLimit is the most packets that one event counts for. Slow start ends with far more.
	burstLimit = 12
)

// tally measures a loss rate. Packets are lost in bursts, so its error follows from the events.
type tally struct{ sent, lost, events float64 }

func (t tally) plus(u tally) tally {
	return tally{t.sent + u.sent, t.lost + u.lost, t.events + u.events}
}
func (t tally) halved() tally { return tally{t.sent / 2, t.lost / 2, t.events / 2} }

func (t tally) exceeds(u tally) bool {
	if t.events < 1 || u.sent == 0 {
		return false
	}
	ratio := t.lost / t.sent / (max(u.lost, 1) / u.sent)
	return math.Log(ratio/riseFactor) > riseErrors*math.Sqrt(1/t.events+1/max(u.events, 1))
}

// losses remembers the loss rate for each doubling of the lanes. Loss that the link
// causes rises with their number, even where the buffer is too short to show as delay.
type losses struct {
	levels  [7]tally // up to Most lanes
	recent  tally    // at level, and not yet part of it
	level   int
	samples int
	lately  tally // at any level, and of every packet

	lanes, sent int // of the last sample
}

func levelOf(lanes int) int { return bits.Len(uint(min(lanes, Most) - 1)) }

// observe sets a sample's losses against what was sent in the one before, since it
// takes a round trip to notice them. Those that a deep queue explains say nothing new.
func (l *losses) observe(s Sample, queued bool) {
	s.Lanes, s.Sent, l.lanes, l.sent = max(l.lanes, 1), l.sent, s.Lanes, s.Sent
	if level := levelOf(s.Lanes); level != l.level || l.recent.events >= recentEvents {
		l.file()
		l.level = level
	}
	if !queued {
		l.recent = l.recent.plus(tally{float64(s.Sent), float64(min(s.Lost, burstLimit*s.Events)), float64(s.Events)})
	}
	if l.lately.events > keptEvents/4 || l.lately.sent > keptEvents/heavyLoss {
		l.lately = l.lately.halved()
	}
	l.lately = l.lately.plus(tally{float64(s.Sent), float64(s.Lost), float64(s.Events)})
	if l.samples++; l.samples%forgetAfter == 0 {
		for i := l.level + 1; i < len(l.levels); i++ {
			l.levels[i] = l.levels[i].halved()
		}
	}
}

// file adds the recent tally to its level, or replaces that if the path has become worse.
func (l *losses) file() {
	kept := &l.levels[l.level]
	switch {
	case l.recent.events >= recentEvents && l.recent.exceeds(*kept):
		*kept = tally{}
	case kept.events > keptEvents:
		*kept = kept.halved()
	}
	*kept, l.recent = kept.plus(l.recent), tally{}
}

func (l *losses) heavy() bool { return l.lately.lost > heavyLoss*l.lately.sent }

// forgetBelow drops what is known of fewer lanes.
func (l *losses) forgetBelow(lanes int) { clear(l.levels[:levelOf(lanes)]) }

func (l *losses) at(level int) tally {
	if level == l.level {
		return l.levels[level].plus(l.recent)
	}
	return l.levels[level]
}

func (l *losses) eventsAt(lanes int) float64 { return l.at(levelOf(lanes)).events }

// risesAt reports whether so many lanes are known to lose more than fewer do.
func (l *losses) risesAt(lanes int) bool {
	these, fewer := l.at(levelOf(lanes)), tally{}
	for level := range levelOf(lanes) {
		fewer = fewer.plus(l.at(level))
		if these.exceeds(fewer) || these.exceeds(l.at(level)) {
			return true
		}
	}
	return false
}
