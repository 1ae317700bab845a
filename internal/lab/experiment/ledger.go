package experiment

import (
	"slices"
	"time"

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

	column  int     // in other accounts' cursors, once it has sent
	cursors []int32 // the last message read, or reported lost, of each sender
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

func (a *account) cursor(from *account) int {
	if from.column < len(a.cursors) {
		return int(a.cursors[from.column])
	}
	return 0
}

// ledger follows every message to every member that is owed it.
type ledger struct {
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

func (l *ledger) open() *account {
	a := &account{joinedAt: clock.Never, departedAt: clock.Never}
	l.accounts = append(l.accounts, a)
	return a
}

func (l *ledger) send(from *account, at time.Duration) {
	if from.sentAt == nil {
		from.column, l.senders = len(l.senders), append(l.senders, from)
	}
	from.sentAt = append(from.sentAt, at)
	l.metrics.Sent++
}

// pass moves a cursor over some messages. Those that it skips are lost. It is
// false if the cursor is past them already.
func (l *ledger) pass(from, to *account, first, last int) bool {
	before := to.cursor(from)
	if first <= before {
		l.metrics.Repeated++
		return false
	}
	l.metrics.Lost += to.owed(from.sentAt[before : first-1])
	for from.column >= len(to.cursors) {
		to.cursors = append(to.cursors, 0)
	}
	to.cursors[from.column] = int32(last)
	return true
}

// deliver reports whether the message was owed.
func (l *ledger) deliver(now time.Duration, from, to *account, number int, direct time.Duration) bool {
	sentAt := from.sentAt[number-1]
	if !l.pass(from, to, number, number) || sentAt <= to.joinedAt || sentAt >= to.departedAt {
		return false
	}
	l.metrics.Delivered++
	took := max(now-sentAt, 0) // two clocks may disagree by more
	l.recent.add(millis(took))
	if took > direct+l.late {
		l.metrics.Late++
		l.lastLate = now
	}
	if sentAt >= l.settledFrom {
		l.settled.add(millis(took))
		l.unicastMs += millis(direct)
		l.histogram.add(took)
	}
	return true
}

func (l *ledger) gap(from, to *account, first, last int) {
	if l.pass(from, to, first, last) {
		lost := to.owed(from.sentAt[first-1 : last])
		l.metrics.Lost, l.metrics.Reported = l.metrics.Lost+lost, l.metrics.Reported+lost
	}
}

// balance counts all that was owed, and sorts what lies beyond the cursors:
// excused if the receiver has gone, or if it died with a crashed sender.
func (l *ledger) balance() (owed, awaited, excused int) {
	for _, from := range l.senders {
		survived := len(from.sentAt)
		if from.crashed {
			survived = 0
			for _, to := range l.accounts {
				if !to.crashed {
					survived = max(survived, to.cursor(from))
				}
			}
		}
		for _, to := range l.accounts {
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

func (l *ledger) drained() bool {
	_, awaited, _ := l.balance()
	return awaited == 0
}

func (l *ledger) close(lastChange, end time.Duration) (DeliveryMetrics, []float64) {
	m := l.metrics
	owed, awaited, excused := l.balance()
	m.Owed, m.Lost, m.Excused = owed, m.Lost+awaited, excused
	m.DeliveryMs, m.UnicastMs = l.settled.meanMs(), ratio(l.unicastMs, float64(l.settled.count))
	m.DeliveryRatio = ratio(m.DeliveryMs, m.UnicastMs)
	q := l.histogram.quantilesMs()
	if q != nil {
		m.DeliveryP50Ms, m.DeliveryP99Ms = q[50], q[99]
	}
	if awaited == 0 && l.lastLate <= max(end-healthyFor, lastChange) {
		m.RecoveryS = new(max(l.lastLate-lastChange, 0).Seconds())
	}
	return m, q
}
