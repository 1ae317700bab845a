package transport

import (
	"io"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/wire/lanes"
)

const (
	// A lane is young until it has backed off so often that little is left of its
	// first window of 32 packets: 0.7 of it stays each time.
	youthEvents = 3
	// keeperRest is how many samples without a wait end the measuring of one lane. It is a guess.
	keeperRest = 64
)

// laneKeeper measures a link for the rule, and does what that says. It runs only
// while data waits or there are lanes.
type laneKeeper struct {
	set     *laneSet
	waits   stopwatch    // of the data stream
	held    atomic.Int64 // how long datagrams have waited
	running atomic.Bool
	// pace is the time that a kilobyte takes on the lanes that are not young. Young ones
	// keep to it: their slow start would fill the queue, and be unfair.
	pace atomic.Int64

	// Its goroutine's.
	rule  lanes.Rule
	told  int // to the dialler, less one
	unmet int // samples for which the dialler has not brought what it was told
}

// tooNear reports whether the path is too short to get lanes, so that nothing need be measured.
func tooNear(s quic.ConnectionStats) bool { return s.MinRTT < lanes.LeastRTT }

// beginWrite starts the stopwatch, if the link is long enough for that to matter.
func (p *laneKeeper) beginWrite(size int) bool {
	if !p.running.Load() && tooNear(p.set.link.conn.ConnectionStats()) {
		return false
	}
	p.waits.start()
	if size > leastSegment { // it may take long, so its end is too late to begin measuring
		p.wake()
	}
	return true
}

func (p *laneKeeper) endWrite() {
	if p.waits.stop() > queuePoll {
		p.wake()
	}
}

func (p *laneKeeper) wake() {
	if !p.running.Load() && p.running.CompareAndSwap(false, true) {
		p.set.spawn(p.run)
	}
}

func (p *laneKeeper) run() {
	s := p.set
	last := time.Now()
	p.measure(0) // what came before is no part of the first sample
	for rest := 0; rest < keeperRest || p.hasLanes(); rest++ {
		select {
		case <-time.After(lanes.Interval(s.link.conn.ConnectionStats().SmoothedRTT)):
		case <-s.ctx().Done():
			return
		}
		sample := p.measure(time.Since(last))
		last = last.Add(sample.Length)
		if sample.Waited+sample.Held > queuePoll {
			rest = 0
		}
		p.rule.Observe(sample)
		p.apply(p.rule.Lanes())
	}
	p.running.Store(false)
	if p.hasLanes() || p.waits.isRunning() { // that wake came too soon
		p.wake()
	}
}

func (p *laneKeeper) hasLanes() bool {
	s := p.set
	return s.used.Load() > 1 || s.dialler != nil && (s.dialler.wished() || len(s.all()) > 1)
}

func (p *laneKeeper) apply(n int) {
	s := p.set
	if before := s.used.Swap(int32(n)); n > int(before) {
		s.widened()
	}
	if s.dialler == nil {
		p.ask(n)
	} else {
		s.dialler.want(n)
	}
}

// ask tells the dialler how many lanes this end wants. Datagrams go before the note, and
// before its repeats if it is lost, so they make way for it, less and less often.
func (p *laneKeeper) ask(n int) {
	s := p.set
	if n-1 != p.told && s.talk.say(noteWanted, byte(n)) {
		p.told, p.unmet = n-1, 0
	}
	if p.unmet++; n > len(s.all()) && bits.OnesCount(uint(p.unmet)) == 1 {
		s.datagrams.makeWay(s.link.conn.ConnectionStats().SmoothedRTT)
	}
}

func (p *laneKeeper) measure(length time.Duration) lanes.Sample {
	sum := lanes.Sample{Length: length, Waited: p.waits.take(), Held: time.Duration(p.held.Swap(0))}
	var grown, windows uint64
	first := p.set.link.conn.ConnectionStats()
	sum.MinRTT, sum.Deviation = first.MinRTT, first.MeanDeviation
	for _, k := range p.set.all() {
		stats := k.conn.ConnectionStats()
		k.meter.addTo(&sum, stats)
		if !k.meter.young.Load() {
			grown, windows = grown+1, windows+stats.CongestionWindow
		}
	}
	p.pace.Store(int64(first.SmoothedRTT) * 1000 * int64(grown) / int64(max(windows, 1)))
	sum.RTT /= time.Duration(max(sum.Lanes, 1))
	return sum
}

// laneMeter turns a lane's counters into its part of each sample.
type laneMeter struct {
	carried atomic.Bool // data, since the last sample
	writing atomic.Bool // a write is in progress, which may outlast a sample
	young   atomic.Bool

	// The keeper's.
	sent, lost uint64
	events     int
}

// write notes that the lane carries data for as long as that takes.
func (m *laneMeter) write(stream io.Writer, b []byte) (int, error) {
	m.carried.Store(true)
	m.writing.Store(true)
	defer m.writing.Store(false)
	return stream.Write(b)
}

func (m *laneMeter) addTo(sum *lanes.Sample, s quic.ConnectionStats) {
	// The count of lost packets falls when one turns up late.
	sent, lost := s.PacketsSent-m.sent, s.PacketsLost-min(m.lost, s.PacketsLost)
	m.sent, m.lost = s.PacketsSent, m.lost+lost
	if !m.carried.Swap(false) && (sent == 0 || !m.writing.Load()) {
		return
	}
	sum.Lanes++
	sum.Sent += int(sent)
	sum.Lost += int(lost)
	sum.RTT += max(s.SmoothedRTT, sum.MinRTT) // a new lane may have none yet
	if lost > 0 {
		sum.Events++
		if m.events++; m.events >= youthEvents {
			m.young.Store(false)
		}
	}
}

// stopwatch sums the time for which data has waited.
type stopwatch struct {
	mu    sync.Mutex
	since time.Time // zero unless it runs
	sum   time.Duration
}

func (w *stopwatch) start() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.since = time.Now()
}

func (w *stopwatch) stop() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	lap := time.Since(w.since)
	w.sum, w.since = w.sum+lap, time.Time{}
	return lap
}

func (w *stopwatch) isRunning() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.since.IsZero()
}

// take returns the sum, and begins another.
func (w *stopwatch) take() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	sum := w.sum
	if w.sum = 0; !w.since.IsZero() {
		now := time.Now()
		sum, w.since = sum+now.Sub(w.since), now
	}
	return sum
}
