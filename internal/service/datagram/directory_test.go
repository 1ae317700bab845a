package datagram

import (
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// seeker is node 1's directory, with the test for its census.
type seeker struct {
	directory
	service.Step
	t *testing.T
}

func newSeeker(t *testing.T) *seeker {
	return &seeker{directory: newDirectory(origin(1)), Step: service.Step{Now: time.Hour}, t: t}
}

func (s *seeker) ask(nodes ...wire.Link) *Inquiry { return s.inquire(&s.Step, ids(nodes...)) }

func (s *seeker) name(by Serial, nodes ...wire.Link) {
	for _, n := range nodes {
		s.found(&s.Step, by, []wire.Member{member(n, 1)})
	}
}

// answer ends the latest census.
func (s *seeker) answer(nodes ...wire.Link) {
	s.name(s.censuses.begun, nodes...)
	s.end(&s.Step, s.censuses.begun)
}

func (s *seeker) wait(d time.Duration) {
	until := s.Now + d
	for s.beginAt.Due(until) {
		s.Now = s.beginAt.Deadline()
		s.tick(&s.Step)
	}
	s.Now = until
}

// expect checks how many censuses have been asked for so far.
func (s *seeker) expect(when string, censuses int) {
	s.t.Helper()
	if err := s.check(); err != nil || len(s.Effects) != censuses {
		s.t.Fatalf("%s: %d censuses, want %d; %v", when, len(s.Effects), censuses, err)
	}
}

func (s *seeker) expectAnswered(when string, q *Inquiry, want bool) {
	s.t.Helper()
	if q.Answered() != want {
		s.t.Fatalf("%s: answered is %t", when, !want)
	}
}

func TestPresenceTakesANameAndAbsenceAWholeCensus(t *testing.T) {
	s := newSeeker(t)
	there, gone := s.ask(1, 2), s.ask(3)
	s.name(1, 2)
	s.expectAnswered("named", there, true)
	s.wait(headStart - 1)
	s.expect("in a burst of calls", 1)
	s.end(&s.Step, 1)
	s.expectAnswered("lacked by a census that began before the call", gone, false)
	s.answer(2)
	s.expect("in the end", 2)
	if absent := gone.Absent(); !gone.Answered() || len(absent) != 1 || len(there.Absent()) != 0 {
		t.Errorf("absent are %v", absent)
	}
}

func TestWhatIsInUseIsRefreshedWithoutAWait(t *testing.T) {
	for _, c := range []struct {
		name              string
		named             []wire.Link
		refresh, lifetime time.Duration
	}{
		{"present", []wire.Link{2}, presenceRefresh, presenceLifetime},
		{"absent", nil, absenceRefresh, absenceLifetime},
	} {
		s := newSeeker(t)
		s.ask(2)
		s.answer(c.named...)
		s.wait(c.refresh - 1)
		s.expectAnswered(c.name+", and fresh", s.ask(2), true)
		s.expect(c.name+", and fresh", 1)
		s.wait(1)
		s.expectAnswered(c.name+", and getting old", s.ask(2), true)
		s.ask(2)
		s.wait(censusInterval / 2)
		s.expect(c.name+", and getting old", 2)
		s.wait(c.lifetime)
		s.expectAnswered(c.name+", while the refresh is stuck", s.ask(2), true)
		s.answer(c.named...)
		s.wait(c.lifetime)
		s.expectAnswered(c.name+", and too old", s.ask(2), false)
	}
}

func TestOnlyCensusesThatFindNoNewcomerAreLimited(t *testing.T) {
	s := newSeeker(t)
	const newcomers = 2 * censusBurst
	for n := range wire.Link(newcomers) {
		s.ask(10 + n)
		s.answer(10 + n)
	}
	s.expect("for newcomers", newcomers)
	for n := range wire.Link(censusBurst) {
		s.expectAnswered("a stranger within the limit", s.ask(100+n), false)
		s.answer()
	}
	s.expectAnswered("a stranger past the limit", s.ask(200), true)
	s.hear(s.Now, origin(201))
	s.expectAnswered("a stranger who has spoken", s.ask(201), false)
	s.expect("past the limit", newcomers+censusBurst)
	s.wait(censusInterval)
	s.expect("later", newcomers+censusBurst+1)
}

func TestAStuckCensusIsRepeatedEverMoreSlowly(t *testing.T) {
	s := newSeeker(t)
	q := s.ask(2)
	s.wait(censusInterval)
	s.expect("after one interval", 2)
	s.wait(2*censusInterval - 1)
	s.expect("within two more", 2)
	s.wait(1)
	s.name(3, 2)
	s.expectAnswered("named by the third", q, true)
	s.wait(time.Minute)
	s.expect("once it is found", 3)
}

func TestASignOfLifeOutranksWhatACensusSaid(t *testing.T) {
	s := newSeeker(t)
	s.ask(2, 3, 4)
	s.answer(2, 4)
	s.hear(s.Now, wire.Origin{ID: origin(2).ID, Node: 22})
	s.hear(s.Now, origin(3))
	s.hear(s.Now, origin(4))
	s.expectAnswered("restarted", s.ask(2), false)
	s.expectAnswered("absent, and then heard", s.ask(3), false)
	s.expectAnswered("heard where it was", s.ask(4), true)
}

func TestAnOlderCensusOrATwinMovesNobody(t *testing.T) {
	s := newSeeker(t)
	s.ask(2, 3)
	s.wait(censusInterval)
	s.name(2, 2)
	s.found(&s.Step, 1, []wire.Member{member(2, 9), member(3, 1), {Origin: wire.Origin{ID: origin(1).ID, Node: 11}}})
	if s.tree.parents[2] != 1 || s.tree.nodes[origin(1).ID] != 1 {
		t.Errorf("the map has %v", s.tree.parents)
	}
	s.end(&s.Step, 2)
	s.name(1, 3)
	s.end(&s.Step, 1)
	s.expect("after both", 2)
	if s.present(s.Now, origin(3).ID) {
		t.Error("a member that the later census lacked is present")
	}
}

func TestStrangersTakeBoundedMemory(t *testing.T) {
	s := newSeeker(t)
	var strangers []wire.Link
	for n := range wire.Link(maxAbsent + 1) {
		strangers = append(strangers, 10+n)
	}
	s.ask(strangers...)
	s.answer()
	s.wait(time.Minute)
	s.hear(s.Now, origin(2))
	if len(s.heard) > 0 {
		t.Error("a sign of life is kept with no absence to outrank")
	}
	s.ask(2)
	s.answer()
	for _, n := range strangers {
		s.hear(s.Now, origin(n))
	}
	if len(s.absent) > maxAbsent || len(s.heard) > maxAbsent {
		t.Errorf("%d are kept as absent, and %d as heard", len(s.absent), len(s.heard))
	}
	s.hear(s.Now, origin(2))
	s.expectAnswered("absent, and heard among too many", s.ask(2), false)
}

func TestEverySignOfLifeReachesTheDirectory(t *testing.T) {
	for name, show := range map[string]func(n *node){
		"a message": func(n *node) {
			var batch wire.Batch
			batch.Origin = origin(1)
			n.Frame(n.Step, n.Link(1), &batch)
		},
		"presence": func(n *node) { n.Hear(n.Step, service.Met{Origin: origin(1)}) },
		"a datagram": func(n *node) {
			n.packet(1, wire.AppendDatagram(nil, &wire.Datagram{Origin: origin(1), Seq: 1, Channel: "c"}, nil))
		},
	} {
		_, n := pair(t)
		q := n.Locate(n.Step, ids(1))
		n.Hear(n.Step, CensusEnded{Serial: 1})
		show(n)
		if !q.Answered() || n.Locate(n.Step, ids(1)).Answered() {
			t.Errorf("after %s, its sender still counts as absent", name)
		}
	}
}
