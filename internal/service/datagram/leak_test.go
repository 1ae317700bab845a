package datagram

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

func TestASampleGivesAVerdictOnlyBeyondChance(t *testing.T) {
	for _, c := range []struct {
		datagrams, leaked int
		excess            bool
	}{
		{100_000, 4500, true}, // above the aim, though within the budget
		{4000, 180, false},    // the same share, which may be chance
		{100, 6, true},        // over the budget, chance or not
	} {
		s := sample{datagrams: c.datagrams, bytes: c.datagrams, leaked: c.leaked}
		if got := s.excess(DefaultLeakBudget); (got > 0) != c.excess {
			t.Errorf("%d of %d: the excess is %.2f", c.leaked, c.datagrams, got)
		}
	}
	silent, few, enough := sample{}, sample{datagrams: minSample - 1}, sample{datagrams: minSample}
	if !silent.complete(1) || few.complete(maxSampleWait-1) || !few.complete(maxSampleWait) || !enough.complete(1) {
		t.Error("a sample should wait only while it is small, and not for ever")
	}
}

func TestTheLoudestLeaksAreExceptionsForAWhile(t *testing.T) {
	l := newLoudChannels()
	for channel, size := range map[string]int{"quiet": 10, "loudest": 60, "loud": 30} {
		l.charge(channel, size)
	}
	if got := l.exclude(1, 0.8); !slices.Equal(got, []string{"loudest", "loud"}) {
		t.Fatalf("the exceptions are %q", got)
	}
	if early, first, rest := l.expire(loudFor), l.expire(1+loudFor), l.expire(2*loudFor); len(early) != 0 || len(first) != 1 || len(rest) != 1 {
		t.Errorf("they come back as %q, %q and %q, want one after the other", early, first, rest)
	}
}

func TestAFullAccountOfLeaksStartsAgain(t *testing.T) {
	l := newLoudChannels()
	for i := range MaxChannels + 1 {
		l.charge(fmt.Sprint(i), 1)
	}
	held := len(l.leaked)
	l.expire(1)
	l.charge("new", 1)
	if got := l.exclude(1, 1); held != MaxChannels || len(got) != 1 || got[0] != "new" {
		t.Errorf("%d channels were held, and %d became exceptions", held, len(got))
	}
}

func channels(n int) demand {
	d := demand{subscribed: map[string]bool{}}
	for i := range n {
		d.subscribed[fmt.Sprint(i)] = true
	}
	return d
}

// reviewed runs a review and its job, if any.
func reviewed(m *merger, now clock.Time, told int, d demand) *merging {
	_, j := m.review(now, told, d)
	if j != nil {
		j.Run(func() bool { return false })
		m.adopt(j)
	}
	return j
}

func TestPrefixesAreChosenAgainOnlyAfterAMarkedChange(t *testing.T) {
	const limit = 100
	m := newMerger(1, limit, mergeLimits{limit, DefaultLeakBudget})
	for _, c := range []struct {
		channels, exceptions int
		job, needless        bool
	}{{200, 0, true, false}, {240, 0, false, false}, {240, 1, true, false}, {limit/2 + 1, 1, true, false}, {30, 1, true, true}} {
		if c.exceptions > 0 {
			m.loud.until["loud"] = time.Hour
		}
		if j := reviewed(m, 1, limit, channels(c.channels)); (j != nil) != c.job || j != nil && j.needless != c.needless {
			t.Errorf("%+v: the job is %v", c, j != nil)
		}
	}
}

func TestALinkThatIsOutOfExceptionsKeepsFinerPrefixes(t *testing.T) {
	m := newMerger(1, 8, mergeLimits{1, DefaultLeakBudget})
	for i := range maxExceptions {
		m.loud.until[fmt.Sprint("loud", i)] = time.Hour
	}
	m.sample.add(100, true)
	for range 2 { // the second sees no leak, and too many entries
		reviewed(m, time.Minute, 8, demand{})
		if m.groups != 16 {
			t.Fatalf("%d groups", m.groups)
		}
	}
}

func TestOnlyWhatAPrefixLetsThroughIsALeak(t *testing.T) {
	m := newMerger(1, 8, mergeLimits{1, DefaultLeakBudget})
	m.prefixes.set(wire.Entry{Match: wire.Prefix, Name: "a/"}, true)
	m.loud.until["a/excepted"] = time.Hour
	m.observe(&wire.Datagram{Channel: "a/wanted"}, true)
	for _, channel := range []string{"a/excepted", "just closed", "a/leak"} {
		m.observe(&wire.Datagram{Channel: channel}, false)
	}
	if m.sample.leaked != datagramOverhead || len(m.loud.leaked) != 1 {
		t.Errorf("%d bytes have leaked, on %v", m.sample.leaked, m.loud.leaked)
	}
}

func TestACoverIsFinestWhereItLeaks(t *testing.T) {
	var wanted branch
	for _, name := range []string{"a11", "a12", "a21", "a22", "b11", "b12", "b21", "b22"} {
		wanted = append(wanted, wire.Entry{Name: name})
	}
	var finest []string
	for _, b := range splitLeakiest(wanted, 3, map[string]int{"b3": 100}) {
		finest = append(finest, b.prefix())
	}
	slices.Sort(finest)
	if !slices.Equal(finest, []string{"a", "b1", "b2"}) {
		t.Errorf("with a leak under b, the branches are %q", finest)
	}
	if got := cover(wanted[:4], 1, []string{"a3", "a4"}, nil); !slices.Equal(got, []string{"a1", "a2"}) {
		t.Errorf("where one prefix would need two exceptions, the prefixes are %q", got)
	}
}

func TestWithoutLeaksTheLargestBranchIsSplit(t *testing.T) {
	wanted := branch{{Name: "a1"}, {Name: "a2"}, {Name: "b11"}, {Name: "b12"}, {Name: "b21"}, {Name: "b22"}}
	got := cover(wanted, 3, nil, nil)
	slices.Sort(got)
	if !slices.Equal(got, []string{"a", "b1", "b2"}) {
		t.Errorf("the prefixes are %q", got)
	}
}

func TestAReviewWaitsForItsSampleAndForTheLastJob(t *testing.T) {
	const told = 8
	m := newMerger(1, told, mergeLimits{told - 1, DefaultLeakBudget})
	m.loud.until["loud"] = maxSampleWait
	m.sample.add(100, false)
	if _, j := m.review(maxSampleWait, told, demand{}); j != nil {
		t.Fatal("a verdict on one datagram")
	}
	changed, j := m.review(1+maxSampleWait, told, demand{})
	if j == nil || !slices.Equal(changed.names, []string{"loud"}) {
		t.Fatalf("in the end there is no job, or the exceptions that end are %q", changed.names)
	}
	if _, second := m.review(time.Minute, told, demand{}); second != nil {
		t.Error("two jobs are out")
	}
	j.Run(func() bool { return false })
	if j.needless {
		t.Error("merging ends while the link has too many entries, so it would start again at once")
	}
}
