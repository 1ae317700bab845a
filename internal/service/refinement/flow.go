package refinement

import (
	"math"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/refine"
)

// All of these are guesses.
const (
	// Fewer than minLost packets may be one accident.
	minLost = 4
	// lateAfter is the wait in queues beyond which a frame counts as lost. A member
	// whose own beats are late adds latenessFactor times that.
	lateAfter      = 250 * time.Millisecond
	latenessFactor = 4
	// standingBeats in a row make a queue more than a burst.
	standingBeats = 2
	// Fewer than busyPackets a beat cannot be the cause of a queue.
	busyPackets = 3
	// catchUp is how long a new link's backlog is its own history.
	catchUp = 2 * time.Second
	// lossprintLife outlasts one missing Lossprint, of which one is sent each beat.
	lossprintLife = 2*beat + beat/2
	// rateGain is the weight of the last beat in a link's rates.
	rateGain = 0.25
)

// Queues is what refinement asks of the services that send the group's data.
type Queues interface {
	// Backlog is how long data waits to be sent on a link.
	Backlog(s *service.Step, k *service.Link) time.Duration
	// Expiring reports whether only dropping data keeps the backlog from growing.
	Expiring(s *service.Step, k *service.Link) bool
}

// reading is the state of a link.
type reading struct {
	// delay is one way, under the usual load; idle is the least ever seen.
	delay, idle time.Duration
	// queue is how long a packet now waits in the network, and backlog how long
	// data waits to be sent.
	queue, backlog time.Duration
	expiring       bool
	// Running totals: of packets, and of the bytes that data took on the wire.
	sent, lost, received uint64
	dataOut, dataIn      uint64
}

func read(s *service.Step, q Queues, k *service.Link) reading {
	stats := s.Links.Stats(k)
	return reading{
		delay: s.Links.Delay(k), idle: idleOf(stats),
		queue: queueOf(stats), backlog: q.Backlog(s, k), expiring: q.Expiring(s, k),
		sent: stats.Sent, lost: stats.Lost, received: stats.Received,
		dataOut: k.DataOut, dataIn: k.DataIn,
	}
}

func idleOf(stats service.Stats) time.Duration  { return stats.MinRTT / 2 }
func queueOf(stats service.Stats) time.Duration { return stats.RTT - stats.MinRTT }

func (r reading) wait() time.Duration { return r.queue + r.backlog }

// flow is how the data on one link fares. It blames the link only for what happened
// to data that this member sent on it, which QUIC's acknowledgements show.
type flow struct {
	last            reading
	sent, lost      float64 // decaying totals of packets
	rateOut, rateIn float64 // smoothed bytes a beat

	// In the last beat:
	sends, receives       bool // data
	packetsOut, packetsIn float64
	lossy                 bool
	growth                time.Duration // of the wait
	lateFor               int           // beats in a row

	// What the other end has said of its own direction holds until reportUntil.
	report      wire.Lossprint
	reportUntil clock.Time
}

func (f *flow) measure(now reading, lateness time.Duration) {
	was := f.last
	f.last, f.growth = now, now.wait()-was.wait()
	f.packetsOut, f.packetsIn = float64(now.sent-was.sent), float64(now.received-was.received)
	// A link that has gone silent is for the failure detector to judge.
	f.sends = (now.dataOut != was.dataOut || now.backlog > 0) && f.packetsIn > 0
	f.receives = now.dataIn != was.dataIn
	f.rateOut += (float64(now.dataOut-was.dataOut) - f.rateOut) * rateGain
	f.rateIn += (float64(now.dataIn-was.dataIn) - f.rateIn) * rateGain
	f.sent = f.sent*recentKeep + f.packetsOut
	f.lost = max(f.lost*recentKeep+float64(now.lost)-float64(was.lost), 0) // QUIC takes back a loss that was none

	// The count must be over the threshold by a standard deviation, or chance would do it.
	f.lossy = f.sends && f.lost >= minLost && f.lost-math.Sqrt(f.lost) > refine.LossThreshold*f.sent
	busy := f.packetsOut >= busyPackets || now.backlog > 0
	if f.sends && busy && now.wait() >= lateAfter+latenessFactor*lateness {
		f.lateFor++
	} else {
		f.lateFor = 0
	}
}

// suffers reports whether what this member sends is lost or late.
func (f *flow) suffers() bool { return f.lossy || f.lateFor > 0 }

// reported reports the same of what the other end sends.
func (f *flow) reported(now clock.Time) bool { return now < f.reportUntil }

func (f *flow) bad(now clock.Time) bool { return f.suffers() || f.reported(now) }

func (f *flow) lossprint(now clock.Time) refine.Lossprint {
	return refine.Lossprint{
		Downstream: f.sends,
		Loss:       f.lost / max(f.sent, 1),
		Lossy:      f.lossy,
		Late:       f.lateFor > 0,
		Standing:   f.lateFor >= standingBeats,
		Draining:   f.lateFor > 0 && f.growth < 0 && !f.lossy && !f.last.expiring,
		Reported:   f.reported(now),
		Shared:     f.reported(now) && f.report.Good == 0 && f.report.Bad > 0,
	}
}
