package experiment

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/lab/ledger"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// healthyFor is how long before the end the last late delivery must lie for
// the stream to count as recovered.
const healthyFor = 10 * time.Second

// account is the messages of one stay of a member in the group. It is owed what
// others send between its two times, which are clock.Never until they come.
type account struct {
	joinedAt, departedAt time.Duration
	crashed              bool
	sentAt               []time.Duration // by message number, from 1

	column int              // in other accounts' read, once it has sent
	read   []ledger.Account // of each sender
}

func (a *account) departed() bool { return a.departedAt != clock.Never }

func (a *account) depart(at time.Duration, crashed bool) {
	a.departedAt, a.crashed = min(a.departedAt, at), a.crashed || crashed
}

// owed counts its share of the messages that were sent at these times.
func (a *account) owed(sentAt []time.Duration) int {
	if len(sentAt) == 0 || a.joinedAt >= a.departedAt {
		return 0
	}
	first, _ := slices.BinarySearch(sentAt, a.joinedAt+1)
	end, _ := slices.BinarySearch(sentAt, a.departedAt)
	return end - first
}

// cursor is the last message of a sender that was read, or reported lost.
func (a *account) cursor(from *account) int {
	if from.column < len(a.read) {
		return int(a.read[from.column].Last())
	}
	return 0
}

// of returns what it has had of a member that has sent.
func (a *account) of(from *account) *ledger.Account {
	for from.column >= len(a.read) {
		a.read = append(a.read, ledger.Account{})
	}
	return &a.read[from.column]
}

// deliveries follows every message to every member that is owed it.
type deliveries struct {
	late, settledFrom time.Duration

	accounts, senders []*account
	metrics           DeliveryMetrics
	lastLate          time.Duration

	settled, recent delays
	unicastMs       float64
	histogram       histogram
}

type delays struct {
	count        int
	sumMs, maxMs float64
}

func (d *delays) add(ms float64)  { d.count, d.sumMs, d.maxMs = d.count+1, d.sumMs+ms, max(d.maxMs, ms) }
func (d *delays) meanMs() float64 { return ratio(d.sumMs, float64(d.count)) }

func (d *deliveries) open() *account {
	a := &account{joinedAt: clock.Never, departedAt: clock.Never}
	d.accounts = append(d.accounts, a)
	return a
}

func (d *deliveries) send(from *account, at time.Duration) {
	if from.sentAt == nil {
		from.column, d.senders = len(d.senders), append(d.senders, from)
	}
	from.sentAt = append(from.sentAt, at)
	d.metrics.Sent++
}

// reach prepares for a member to read on at a message. Those that it skips are
// lost. It is false if the member is past that message already.
func (d *deliveries) reach(from, to *account, number int) bool {
	before := to.cursor(from)
	if number <= before {
		d.metrics.Repeated++
		return false
	}
	d.metrics.Lost += to.owed(from.sentAt[before : number-1])
	return true
}

// deliver reports whether the message was owed.
func (d *deliveries) deliver(now time.Duration, from, to *account, number int, direct time.Duration) bool {
	sentAt := from.sentAt[number-1]
	if !d.reach(from, to, number) {
		return false
	}
	to.of(from).Deliver(uint64(number), uint64(number))
	if sentAt <= to.joinedAt || sentAt >= to.departedAt {
		return false
	}
	d.metrics.Delivered++
	took := max(now-sentAt, 0) // two clocks may disagree by more
	d.recent.add(millis(took))
	if took > direct+d.late {
		d.metrics.Late++
		d.lastLate = now
	}
	if sentAt >= d.settledFrom {
		d.settled.add(millis(took))
		d.unicastMs += millis(direct)
		d.histogram.add(took)
	}
	return true
}

func (d *deliveries) gap(from, to *account, first, last int) {
	if d.reach(from, to, first) {
		to.of(from).Gap(uint64(first), uint64(last))
		lost := to.owed(from.sentAt[first-1 : last])
		d.metrics.Lost, d.metrics.Reported = d.metrics.Lost+lost, d.metrics.Reported+lost
	}
}

// balance counts all that was owed, and sorts what lies beyond the cursors:
// excused if the receiver has gone, or if it died with a crashed sender.
func (d *deliveries) balance() (owed, awaited, excused int) {
	for _, from := range d.senders {
		survived := len(from.sentAt)
		if from.crashed {
			survived = 0
			for _, to := range d.accounts {
				if !to.crashed {
					survived = max(survived, to.cursor(from))
				}
			}
		}
		for _, to := range d.accounts {
			if to == from {
				continue
			}
			read := to.cursor(from)
			due := max(read, survived)
			if to.departed() {
				due = read
			}
			owed += to.owed(from.sentAt)
			awaited += to.owed(from.sentAt[read:due])
			excused += to.owed(from.sentAt[due:])
		}
	}
	return owed, awaited, excused
}

func (d *deliveries) drained() bool {
	_, awaited, _ := d.balance()
	return awaited == 0
}

func (d *deliveries) close(lastChange, end time.Duration) (DeliveryMetrics, []float64) {
	m := d.metrics
	owed, awaited, excused := d.balance()
	m.Owed, m.Lost, m.Excused = owed, m.Lost+awaited, excused
	m.DeliveryMs, m.UnicastMs = d.settled.meanMs(), ratio(d.unicastMs, float64(d.settled.count))
	m.DeliveryRatio = ratio(m.DeliveryMs, m.UnicastMs)
	q := d.histogram.quantilesMs()
	if q != nil {
		m.DeliveryP50Ms, m.DeliveryP99Ms = q[50], q[99]
	}
	if awaited == 0 && d.lastLate <= max(end-healthyFor, lastChange) {
		m.RecoveryS = new(max(d.lastLate-lastChange, 0).Seconds())
	}
	return m, q
}
