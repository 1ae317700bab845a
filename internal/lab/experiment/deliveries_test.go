package experiment

import (
	"testing"
	"time"
)

func TestEveryMessageIsAccountedFor(t *testing.T) {
	type books struct{ owed, delivered, lost, reported, excused, repeated int }
	for name, c := range map[string]struct {
		play func(read func(...int), l *deliveries, from, to, witness *account)
		want books
	}{
		"all read":   {func(read func(...int), _ *deliveries, _, _, _ *account) { read(1, 2, 3, 4) }, books{owed: 4, delivered: 4}},
		"a hole":     {func(read func(...int), _ *deliveries, _, _, _ *account) { read(1, 3, 4) }, books{owed: 4, delivered: 3, lost: 1}},
		"no end":     {func(read func(...int), _ *deliveries, _, _, _ *account) { read(1) }, books{owed: 4, delivered: 1, lost: 3}},
		"read twice": {func(read func(...int), _ *deliveries, _, _, _ *account) { read(1, 2, 2, 4) }, books{owed: 4, delivered: 3, lost: 1, repeated: 1}},
		"a gap report": {func(read func(...int), l *deliveries, from, to, _ *account) {
			l.gap(from, to, 1, 3)
			read(4)
		}, books{owed: 4, delivered: 1, lost: 3, reported: 3}},
		"a late joiner": {func(read func(...int), _ *deliveries, _, to, _ *account) {
			to.joinedAt = 2 * time.Second
			read(2, 3, 4)
		}, books{owed: 2, delivered: 2}},
		"a hole before leaving": {func(read func(...int), _ *deliveries, _, to, _ *account) {
			read(2)
			to.depart(3500*time.Millisecond, false)
		}, books{owed: 3, delivered: 1, lost: 1, excused: 1}},
		"a crashed sender": {func(read func(...int), l *deliveries, from, _, witness *account) {
			read(1)
			l.deliver(time.Minute, from, witness, 2, 0)
			from.depart(5*time.Second, true)
		}, books{owed: 4, delivered: 1, lost: 1, excused: 2}},
	} {
		l := &deliveries{}
		from, to, witness := l.open(), l.open(), l.open()
		to.joinedAt = 0
		for i := range 4 {
			l.send(from, time.Duration(i+1)*time.Second)
		}
		c.play(func(numbers ...int) {
			for _, number := range numbers {
				l.deliver(time.Minute, from, to, number, 0)
			}
		}, l, from, to, witness)
		m, _ := l.close(0, time.Minute)
		if got := (books{m.Owed, m.Delivered, m.Lost, m.Reported, m.Excused, m.Repeated}); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestTheRecoveryIsTimed(t *testing.T) {
	const s = time.Second
	l := &deliveries{late: s}
	from, to := l.open(), l.open()
	to.joinedAt = 0
	l.send(from, 10*s)
	l.send(from, 20*s)
	l.deliver(11*s, from, to, 1, s)
	if m, _ := l.close(22*s, 60*s); m.RecoveryS != nil {
		t.Error("a stream with a message missing counts as recovered")
	}
	l.deliver(25*s, from, to, 2, s)
	if m, _ := l.close(22*s, 60*s); m.Late != 1 || m.RecoveryS == nil || *m.RecoveryS != 3 || !near(m.DeliveryRatio, 3) {
		t.Errorf("got %+v", m)
	}
	if m, _ := l.close(22*s, 30*s); m.RecoveryS != nil {
		t.Error("a stream that was late 5 s before the end counts as recovered")
	}
}
