package flood

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// A sender that is not a member enters the tree at its nearest member, as in
// Katabi's anycast-based trees, where the network finds that member. Here probes
// do: of those that the rendezvous lists, and then of the nearest one's children.
// The link carries the sender's log one way, so push-back, Flush and resending
// through another member all work as they do for a member.

// All of these are guesses.
const (
	// maxEntryProbes bounds one search.
	maxEntryProbes = 64
	// A group counts as empty after emptySearches in which nobody answered.
	emptySearches = 2
	// The pause between searches doubles from entryRetry, up to maxEntryDoublings times.
	entryRetry        = 250 * time.Millisecond
	maxEntryDoublings = 5
	// Round trips within sameEntry of each other are not worth a search.
	sameEntry = 2 * time.Millisecond
)

// entrance is an outside sender's way into the group. It is always asking the
// rendezvous, searching, linked, or waiting for dueAt: never two of those.
type entrance struct {
	link     *service.Link
	node     wire.Node // at the other end of link
	accepted bool
	// parting ends the use of a member that is leaving, once it has answered for all that it was sent.
	parting *Flush

	nearest  *nearestSearch
	dueAt    clock.Timer // of the next search, or of the dial's or search's end
	failures int
	known    []wire.Contact // from the last search, in case the rendezvous is gone
}

// nearestSearch probes each member once.
type nearestSearch struct {
	asked   map[wire.Node]bool
	pending []service.Token
	answers []*service.Answer
	opened  wire.Node // whose children were asked last
}

func (n *nearestSearch) probe(s *service.Step, contacts []wire.Contact) {
	for _, c := range contacts {
		if !n.asked[c.Node] && len(n.asked) < maxEntryProbes {
			n.asked[c.Node], n.pending = true, append(n.pending, s.Probe(c))
		}
	}
}

func (e *entrance) lookForMembers(s *service.Step) {
	s.Tell(service.Register{Request: &wire.Register{Op: wire.Look, Self: s.Self}})
}

func (e *entrance) search(s *service.Step, roster *wire.Roster) {
	if roster == nil && s.Stage == service.Joining {
		e.dueAt.Set(s.Now, entryRetry)
		return
	}
	candidates := e.known
	if roster != nil {
		candidates = slices.Concat(roster.Roots, roster.Members, e.known)
	}
	if len(candidates) == 0 {
		e.failures = emptySearches
	}
	e.nearest, e.known = &nearestSearch{asked: map[wire.Node]bool{}}, nil
	e.nearest.probe(s, candidates)
	if len(e.nearest.pending) == 0 {
		e.choose(s)
	}
}

func (e *entrance) probed(s *service.Step, p service.Probed) {
	n := e.nearest
	if n == nil || !slices.Contains(n.pending, p.Token) {
		return
	}
	n.pending = slices.DeleteFunc(n.pending, func(t service.Token) bool { return t == p.Token })
	switch a := p.Answer; {
	case a != nil && a.Info.Root != nil:
		n.answers, e.known = append(n.answers, a), append(e.known, a.Contact)
		if !e.dueAt.Running() { // all were asked at once, so the first answer is the nearest
			e.dueAt.Set(s.Now, 0)
		}
	case len(n.pending) == 0:
		e.choose(s)
	}
}

// choose dials the nearest member so far, unless its children may be nearer.
func (e *entrance) choose(s *service.Step) {
	n := e.nearest
	if len(n.answers) == 0 {
		e.nearest = nil
		e.failures++
		if e.failures >= emptySearches {
			s.Notify(event.Event{Kind: event.Deserted})
		}
		e.dueAt.Set(s.Now, entryRetry<<min(e.failures, maxEntryDoublings))
		return
	}
	best := slices.MinFunc(n.answers, func(a, b *service.Answer) int { return cmp.Compare(a.RTT, b.RTT) })
	if best.Contact.Node != n.opened && best.RTT > sameEntry {
		n.opened = best.Contact.Node
		n.probe(s, best.Info.Children)
		if len(n.pending) > 0 {
			e.dueAt.Set(s.Now, best.RTT) // a child that has not answered by then is no nearer
			return
		}
	}
	if e.failures > 0 { // the nearest may be what failed
		best = n.answers[s.Rand.IntN(len(n.answers))]
	}
	e.nearest, e.node, e.link = nil, best.Contact.Node, s.Dial([]netip.AddrPort{best.Addr}, service.Private)
	e.dueAt.Set(s.Now, dialPatience(s, best))
}

func (e *entrance) linkChanged(s *service.Step, k *service.Link, c service.Change) {
	switch {
	case k != e.link:
	case c == service.Connected:
		s.Send(k, &wire.Attach{From: s.Self, To: e.node, Want: wire.Inject})
		s.Tell(service.Assign{Link: k, Role: service.Up})
	case c.Ended():
		wait := time.Duration(0)
		if !e.accepted {
			e.failures++
			wait = entryRetry
		}
		e.link, e.accepted, e.parting = nil, false, nil
		e.dueAt.Set(s.Now, wait)
	}
}

func (e *entrance) frame(s *service.Step, k *service.Link, f wire.Frame) {
	if k != e.link {
		if _, asks := f.(*wire.Attach); asks { // it has nobody's messages but its own
			s.Send(k, &wire.Refuse{})
		}
		return
	}
	switch f.(type) {
	case *wire.Accept:
		e.accepted, e.failures = true, 0
		e.dueAt.Stop()
		s.Notify(event.Event{Kind: event.Attached, Peer: e.node, Cause: event.Join})
	case *wire.Refuse:
		s.GiveUp(k)
	case *wire.Leaving:
		e.parting = new(Flush)
		s.Tell(e.parting)
	}
}

func (e *entrance) settle(s *service.Step) {
	if e.parting != nil && e.parting.State() == FlushDone {
		e.parting = nil
		e.dueAt.Set(s.Now, 0)
	}
}

func (e *entrance) tick(s *service.Step) {
	if !e.dueAt.Due(s.Now) {
		return
	}
	e.dueAt.Stop()
	switch {
	case e.link != nil:
		s.GiveUp(e.link)
	case e.nearest != nil:
		e.choose(s)
	default:
		e.lookForMembers(s)
	}
}
