package flood

import (
	"slices"

	"github.com/yoidnet/overlay/internal/service"
)

// FlushState is how far a Flush has come.
type FlushState uint8

// The states. The last two are final.
const (
	FlushPending FlushState = iota
	// FlushCutOff is pending too: the member is alone, and may not be the last.
	FlushCutOff
	FlushDone
	// FlushLost says that messages expired before they got out.
	FlushLost
)

// Flush is a wave over the whole log. Another service starts one by telling a new
// Flush as news; that one vouches for no message, and so never fails.
type Flush struct {
	service.IsNews
	state    FlushState
	position uint64 // in the log
	// It vouches for the member's own messages after this one, up to last.
	after, last uint64
	cancelled   bool
}

// State says how far the Flush has come.
func (f *Flush) State() FlushState { return f.state }

// Cancel says that nobody waits any more, so a loss is left for the next Flush to report.
func (f *Flush) Cancel() { f.cancelled = true }

// flushes holds those that are under way. A loss fails them, or else the next to
// begin, but not all for ever after.
type flushes struct {
	open    []*Flush
	vouched uint64 // the last of the member's messages that a Flush has ended for
}

func (fs *flushes) vouchFor(last uint64, onlyLast bool) *Flush {
	if onlyLast && last > 0 {
		return &Flush{after: last - 1, last: last}
	}
	return &Flush{after: fs.vouched, last: last}
}

func (fs *flushes) begin(f *Flush, head uint64) {
	f.position, fs.open = head, append(fs.open, f)
}

// wanted is the position up to which a wave must be on its way, or zero.
func (fs *flushes) wanted() uint64 {
	if len(fs.open) == 0 {
		return 0
	}
	return fs.open[len(fs.open)-1].position
}

func (fs *flushes) advance(l *log, alone *solitude) {
	if len(fs.open) == 0 {
		return
	}
	stored, lost := max(l.links.reach(nil, l.here()).stored, firstPosition), l.outage.lost
	for _, f := range fs.open {
		switch vouches := f.last > f.after; {
		case f.cancelled:
		case vouches && lost > f.after:
			f.state, fs.vouched = FlushLost, max(fs.vouched, min(lost, f.last))
		case vouches && alone.cut:
			f.state = FlushCutOff
		case vouches && alone.young, stored < f.position:
			f.state = FlushPending
		default:
			f.state, fs.vouched = FlushDone, max(fs.vouched, f.last)
		}
	}
	fs.open = slices.DeleteFunc(fs.open, func(f *Flush) bool { return f.cancelled || f.state >= FlushDone })
}
