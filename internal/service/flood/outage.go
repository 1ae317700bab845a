package flood

import "github.com/yoidnet/overlay/internal/wire/clock"

// outage finds the member's own messages that expired before they got out. A wave
// cannot: the gap that stands in for them is acknowledged like any entry.
type outage struct {
	cut   bool // the member is alone, and others may be out there
	since clock.Time
	gone  place  // the last batch to expire that ended a message
	lost  uint64 // the last message known not to have got out
}

func (o *outage) expired(p place) {
	if p.seq > o.gone.seq {
		o.gone = p
	}
	if o.cut && o.gone.born >= o.since {
		o.lost = o.gone.seq
	}
}

// reunited takes the last batch that the only neighbour has, which is new but no newcomer.
// This also tells of messages that were still on their way out when a cut came.
func (o *outage) reunited(has uint64) {
	if o.gone.index > has {
		o.lost = o.gone.seq
	}
}

// SetCutOff says whether the member has heard from nobody since the given time,
// though it has reason to think that it is not the last.
func (l *Log) SetCutOff(cut bool, since clock.Time) {
	l.outage.cut, l.outage.since = cut, since
	l.outage.expired(l.outage.gone)
}

// Lost is the number of the last of this member's messages that is known to have
// expired before it got out.
func (l *Log) Lost() uint64 { return l.outage.lost }
