package refine

import (
	"math"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/refine"
)

// In the thesis a receiver counts the frames that it missed, and neighbours
// compare the counts to find the link at fault. Here the sending end knows from
// QUIC's acknowledgements what each link lost or delayed, whatever happened
// upstream. So a Lossprint is sent only about a link that suffers.

const (
	// lossLimit is the thesis's threshold.
	lossLimit = refine.LossThreshold
	// lossKeep makes the loss of a link that of its last eight beats or so.
	lossKeep = 7.0 / 8
	minLost  = 4
	// lateAfter is the wait in queues beyond which a frame counts as lost.
	lateAfter = 250 * time.Millisecond
	// Fewer than busyPackets a beat cannot be the cause of a queue.
	busyPackets = 3
	// catchUp is how long a new link's backlog is its own history.
	catchUp       = 2 * time.Second
	lossprintLife = 5 * beat / 2
)

// flow is how the data on one link fares.
type flow struct {
	last            Reading
	sent, lost      float64 // decaying totals
	rateOut, rateIn float64 // smoothed bytes a beat

	// In the last beat:
	sends, receives bool // data
	packetsOut      float64
	packetsIn       float64
	lossy           bool
	growth          time.Duration // of the wait
	lateFor         int           // beats in a row

	complaint   wire.Lossprint // the other end's
	complaintAt clock.Time
}

func (f *flow) measure(now Reading, young bool, slowness time.Duration) {
	was := f.last
	if young {
		now.Backlog = 0
	}
	f.last, f.growth = now, now.wait()-was.wait()
	f.packetsOut, f.packetsIn = float64(now.Sent-was.Sent), float64(now.Received-was.Received)
	// A link that has gone silent is for the failure detector to judge.
	f.sends = (now.DataOut != was.DataOut || now.Backlog > 0) && f.packetsIn > 0
	f.receives = now.DataIn != was.DataIn
	f.rateOut += (float64(now.DataOut-was.DataOut) - f.rateOut) / 4
	f.rateIn += (float64(now.DataIn-was.DataIn) - f.rateIn) / 4
	f.sent = f.sent*lossKeep + f.packetsOut
	f.lost = max(f.lost*lossKeep+float64(now.Lost)-float64(was.Lost), 0)
	f.lossy = f.sends && f.lost >= minLost && f.lost-math.Sqrt(f.lost) > lossLimit*f.sent
	if f.lateFor++; !f.sends || now.wait() < lateAfter+4*slowness || f.packetsOut < busyPackets && now.Backlog == 0 {
		f.lateFor = 0
	}
}

// suffers reports whether what this member sends is lost or late.
func (f *flow) suffers() bool { return f.lossy || f.lateFor > 0 }

func (f *flow) complains(now clock.Time) bool {
	return f.complaintAt != 0 && now-f.complaintAt < lossprintLife
}

func (f *flow) bad(now clock.Time) bool { return f.suffers() || f.complains(now) }

// blamesItself reports whether all the other busy links of the other end suffer too.
func (f *flow) blamesItself(now clock.Time) bool {
	return f.complains(now) && f.complaint.Good == 0 && f.complaint.Bad > 0
}

func (r *Refiner) sendLossprints() {
	var all wire.Lossprint
	for _, n := range r.neighbors {
		if n.bad(r.clock.Now) {
			all.Bad++
		} else if n.sends {
			all.Good++
		}
	}
	for _, n := range r.neighbors {
		if n.suffers() {
			r.host.Send(n.Link, &wire.Lossprint{Good: all.Good, Bad: all.Bad - 1})
		}
	}
}
