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

func (o *outage) setCut(cut bool, since clock.Time) {
	o.cut, o.since = cut, since
	o.expired(o.gone)
}
