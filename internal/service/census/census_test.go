package census

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/lab/servicetest"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

const (
	parent, left, right = 1, 2, 3
	self                = 9

	plain  = 7
	prompt = promptMark<<32 | 7
)

// script is one member with a parent and two children, whom the test plays.
type script struct {
	*Service
	*servicetest.Member
	t     *testing.T
	asked uint64 // the ID of the latest census that went out
}

func newScript(t *testing.T) *script {
	m, me := servicetest.NewMember(), members(self)[0]
	messages := flood.New(m.Step, flood.Config{Self: me.Origin, RetainBytes: 1 << 20, RetainFor: time.Second, StallTimeout: time.Second})
	s := &script{Service: New(me, messages, datagram.New(datagram.Config{Self: me.Origin})), Member: m, t: t}
	m.Run(s.Service)
	m.Place(parent, service.Up)
	m.Place(left, service.Down)
	m.Place(right, service.Down)
	m.Clear()
	return s
}

func members(nodes ...wire.Node) (all []wire.Member) {
	for _, n := range nodes {
		all = append(all, wire.Member{Origin: wire.Origin{Node: n}})
	}
	return all
}

func nodes(members []wire.Member) (all []wire.Node) {
	for _, m := range members {
		all = append(all, m.Origin.Node)
	}
	return all
}

func (s *script) from(link wire.Link, f wire.Frame) { s.Frame(s.Step, s.Link(link), f) }

// answer has neighbours name just themselves.
func (s *script) answer(links ...wire.Link) {
	for _, k := range links {
		s.from(k, &wire.CensusReply{ID: s.asked, Members: members(wire.Node(k))})
	}
}

// expect compares the effects since the last call with a transcript.
func (s *script) expect(want ...string) {
	s.t.Helper()
	var got []string
	for _, e := range s.Effects {
		got = append(got, s.describe(e))
	}
	s.Clear()
	if err := s.Check(s.Step); err != nil || !slices.Equal(got, want) || s.Deadline() <= s.Now {
		s.t.Fatalf("got\n\t%s\nwant\n\t%s\ncheck: %v; a tick in %v", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"), err, s.Deadline()-s.Now)
	}
}

func (s *script) describe(e service.Effect) string {
	switch n := e.News.(type) {
	case datagram.CensusFound:
		return fmt.Sprintf("found %d by %d", nodes(n.Members), n.Serial)
	case datagram.CensusEnded:
		return fmt.Sprint("ended ", n.Serial)
	}
	if f, ok := e.Frame.(*wire.Census); ok {
		s.asked = f.ID
		return fmt.Sprint("ask ", e.Link.ID)
	}
	switch f := e.Frame.(*wire.CensusReply); {
	case len(f.Moved) > 0:
		return fmt.Sprintf("moved %d to %d", f.Moved, e.Link.ID)
	case len(f.Members) == wire.MaxMembers:
		return fmt.Sprint("a full frame to ", e.Link.ID)
	case f.More:
		return fmt.Sprintf("some %d to %d", nodes(f.Members), e.Link.ID)
	default:
		return fmt.Sprintf("last %d to %d", nodes(f.Members), e.Link.ID)
	}
}

func (s *script) expectResult(ticket service.Token, want ...wire.Node) {
	s.t.Helper()
	if got, ok := s.Collect(ticket); ok != (want != nil) || !slices.Equal(nodes(got), want) {
		s.t.Fatalf("the result is %v (%t), want %v", nodes(got), ok, want)
	}
}

// passing returns a member that has passed its parent's census on.
func passing(t *testing.T, id uint64) *script {
	s := newScript(t)
	s.from(parent, &wire.Census{ID: id})
	s.expect("ask 2", "ask 3")
	return s
}

func TestNamesComeBackTheWayThatTheCensusWent(t *testing.T) {
	s := passing(t, plain)
	s.answer(left, left, parent) // only the first is awaited
	s.Advance(time.Second)
	s.expect()
	s.answer(right)
	s.expect("last [9 2 3] to 1")
	s.from(left, &wire.Census{ID: plain})
	s.expect("last [] to 2")
	s.Advance(lifetime)
	if len(s.tallies) > 0 || s.Deadline() != clock.Never {
		t.Error("the census is never forgotten")
	}
}

func TestACensusDoesNotGoRoundTheCycleOfAMove(t *testing.T) {
	s := newScript(t)
	s.Place(4, service.Up)
	s.Place(5, service.Reserve)
	s.Loop(left, right)
	s.from(parent, &wire.Census{ID: 1})
	s.expect("ask 2", "ask 3")
	s.from(left, &wire.Census{ID: 2})
	s.expect("ask 1", "ask 4")
}

func TestOneThatHasNotJoinedIsNotListed(t *testing.T) {
	s := newScript(t)
	s.Stage = service.Joining
	s.from(parent, &wire.Census{ID: plain})
	s.expect("last [] to 1")
}

func TestAnOrphanNamesItsLastParent(t *testing.T) {
	s := newScript(t)
	s.Path = []wire.Hop{{Contact: wire.Contact{Node: parent}}, {Contact: wire.Contact{Node: self}}}
	s.End(parent, service.Lost)
	if got := s.describeSelf(s.Step).Parent; got != parent {
		t.Errorf("its parent is %v", got)
	}
}

func TestManyNamesGoOnInFullFrames(t *testing.T) {
	s := passing(t, plain)
	s.from(left, &wire.CensusReply{ID: plain, Members: make([]wire.Member, wire.MaxMembers), More: true})
	s.expect("a full frame to 1")
	s.answer(left, right)
	s.expect("last [0 2 3] to 1")
}

func TestAPromptCensusDoesNotWaitForASilentBranch(t *testing.T) {
	const rtt = 30 * time.Millisecond
	s := newScript(t)
	s.Stats.RTT = rtt
	s.from(parent, &wire.Census{ID: prompt})
	s.Advance(linger + rtt - 1)
	s.expect("ask 2", "ask 3")
	s.answer(left)
	s.Advance(1)
	s.expect("some [9 2] to 1")
	s.answer(right)
	s.expect("last [3] to 1")
}

func TestWhatTheEndOfAnAwaitedLinkMeans(t *testing.T) {
	for _, c := range []struct {
		name   string
		id     uint64
		link   wire.Link
		detach bool
		change service.Change
		moved  string
	}{
		{"a child crashes", plain, left, false, service.Lost, "[0]"},
		{"a child moves", plain, left, false, service.Closed, "[2]"},
		{"a child moves, and its link breaks", plain, left, true, service.Lost, "[2]"},
		{"a child moves in a prompt census", prompt, left, true, service.Closed, "[0]"},
		{"the parent goes", plain, parent, true, service.Closed, "[0]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newScript(t)
			s.from(right, &wire.Census{ID: c.id})
			s.expect("ask 1", "ask 2")
			if c.detach {
				s.from(c.link, &wire.Detach{})
			}
			s.End(c.link, c.change)
			other := parent + left - c.link
			s.answer(other)
			s.expect("moved "+c.moved+" to 3", fmt.Sprintf("last [9 %d] to 3", other))
		})
	}
}

func TestAChildThatHasJustMovedIsNamedForAWhile(t *testing.T) {
	s := newScript(t)
	s.End(left, service.Closed)
	s.End(right, service.Lost)
	s.Advance(moverMemory - 1)
	s.from(parent, &wire.Census{ID: 1})
	s.expect("moved [2] to 1", "last [9] to 1")
	s.Advance(1)
	s.from(parent, &wire.Census{ID: 2})
	s.expect("last [9] to 1")
}

func TestACensusThatLacksAMoverIsTakenAgain(t *testing.T) {
	s := newScript(t)
	ticket := s.Take(s.Step)
	for range 2 { // missing twice, it has left
		s.expect("ask 1", "ask 2", "ask 3")
		s.expectResult(ticket)
		s.from(left, &wire.CensusReply{ID: s.asked, Moved: []wire.Node{5}, More: true})
		s.answer(parent, left, right)
	}
	s.expect()
	s.expectResult(ticket, self, parent, left, right)
	s.expectResult(ticket)
}

func TestTheDirectoryHearsOfEachNameAtOnce(t *testing.T) {
	s := newScript(t)
	s.Hear(s.Step, datagram.CensusWanted{Serial: 4})
	s.expect("found [9] by 4", "ask 1", "ask 2", "ask 3")
	s.answer(parent, left)
	s.End(right, service.Lost)
	s.expect("found [1] by 4", "found [2] by 4", "found [9] by 4", "ask 1", "ask 2")
	if s.asked>>32 != promptMark {
		t.Errorf("the retake's ID is %x", s.asked)
	}
	s.answer(parent, left)
	s.expect("found [1] by 4", "found [2] by 4", "ended 4")
}

func TestASilentBranchIsGivenUp(t *testing.T) {
	s := passing(t, plain)
	ticket := s.Take(s.Step)
	s.expect("ask 1", "ask 2", "ask 3")
	s.from(left, &wire.CensusReply{ID: s.asked, Moved: []wire.Node{5}})
	s.Advance(lifetime)
	s.expect("last [9] to 1")
	s.expectResult(ticket, self)
}

func TestANeighbourCannotFillTheMemory(t *testing.T) {
	s := newScript(t)
	for id := range uint64(maxOpen) {
		s.from(parent, &wire.Census{ID: id})
	}
	s.Clear()
	s.from(parent, &wire.Census{ID: maxOpen})
	s.expect("last [9] to 1")

	ticket := s.Take(s.Step)
	s.expect("ask 1", "ask 2", "ask 3")
	s.from(left, &wire.CensusReply{ID: s.asked, Members: make([]wire.Member, maxCounted), Moved: make([]wire.Node, wire.MaxMembers+1)})
	if own := s.find(s.asked); len(own.members) != maxCounted || len(own.moved) != wire.MaxMembers {
		t.Errorf("a census holds %d names and %d movers", len(own.members), len(own.moved))
	}

	s.Advance(lifetime)
	s.from(parent, &wire.Census{ID: maxOpen + 1})
	if _, kept := s.Collect(ticket); len(s.tallies) != maxFinished+1 || !kept {
		t.Errorf("%d censuses are remembered; the uncollected one too: %t", len(s.tallies), kept)
	}
}

func TestMoversFitInOneFrame(t *testing.T) {
	var m movers
	leave := func(now clock.Time, node wire.Node) {
		k := new(service.Link)
		*m.detached.Get(k) = node
		m.end(now, k)
	}
	for n := range wire.Node(wire.MaxMembers + 1) {
		leave(1, n+1)
	}
	full := len(m.recent(1))
	leave(1+moverMemory, 5)
	if later := m.recent(1 + moverMemory); full != wire.MaxMembers || len(later) != 1 {
		t.Errorf("%d movers are named, and later %d", full, len(later))
	}
}

func TestWhenARequestIsTakenAgain(t *testing.T) {
	type list = []wire.Node
	for _, c := range []struct {
		name  string
		so    request
		moved list
		again bool
	}{
		{"a mover has answered elsewhere", request{}, list{1}, false},
		{"a mover is missing", request{}, list{5}, true},
		{"it is missing again", request{sought: list{5}}, list{5}, false},
		{"it has moved again", request{sought: list{5}}, list{5, 5}, true},
		{"another branch is lost", request{sought: list{lostBranch}}, list{lostBranch}, true},
		{"the group never rests", request{retakes: maxRetakes}, list{5}, false},
	} {
		if next := c.so.retake(members(1), c.moved); (next != nil) != c.again || next != nil && (next.retakes != c.so.retakes+1 || len(next.sought) != len(c.so.sought)+1) {
			t.Errorf("%s: the retake is %+v", c.name, next)
		}
	}
}
