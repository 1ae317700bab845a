package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/hmtp"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
	"github.com/yoidnet/overlay/internal/wire/event"
)

// A sender that is not a member enters the tree at its nearest member, as in
// Katabi's anycast-based trees, where the network finds that member. Here probes
// do: of those that the rendezvous lists, and then of the nearest one's children.
// The link carries the sender's log one way, so push-back, Flush and resending
// through another member all work as they do for a member.

const (
	maxIntakes = 64 // outside senders at one member
	// maxEntryProbes bounds one search.
	maxEntryProbes = 64
	// A group counts as empty after emptyRounds searches in which nobody answered.
	emptyRounds = 2
	entryRetry  = 250 * time.Millisecond
	// Round trips within sameEntry of each other are not worth a search.
	sameEntry = 2 * time.Millisecond
)

// entrance is an outside sender's way into the group.
type entrance struct {
	link     *link
	accepted bool
	node     wire.Node
	// parting is the Flush that ends the use of a member that is leaving, or zero.
	parting uint64

	search   *entrySearch
	dueAt    clock.Time // of the next search, or of the dial's or search's end
	failures int
	known    []wire.Contact // from the last search, in case the rendezvous is gone
}

type entrySearch struct {
	asked   map[wire.Node]bool
	pending int
	answers []*hmtp.Answer
	opened  wire.Node // whose children were asked last
}

func (e *Engine) lookForEntry() {
	e.host.Register(&wire.Register{Op: wire.Look, Self: e.cfg.Self})
}

func (e *Engine) searchEntry(roster *wire.Roster) {
	o := e.entrance
	if roster == nil && !e.joined {
		o.dueAt = e.clock.After(entryRetry)
		return
	}
	if roster != nil {
		e.tree.Registered(&wire.Register{Op: wire.Look}, roster) // so that probes can knock at those behind NAT
		o.known = slices.Concat(roster.Roots, roster.Members, o.known)
	}
	o.search = &entrySearch{asked: map[wire.Node]bool{}}
	candidates := o.known
	o.known = nil
	if len(candidates) == 0 {
		o.failures = emptyRounds
	}
	e.probeEntries(o.search, candidates)
}

func (e *Engine) probeEntries(s *entrySearch, contacts []wire.Contact) {
	o := e.entrance
	for _, c := range contacts {
		if s.asked[c.Node] || len(s.asked) >= maxEntryProbes {
			continue
		}
		s.asked[c.Node] = true
		s.pending++
		e.tree.Probe(c, func(a *hmtp.Answer) {
			if o.search != s {
				return
			}
			if s.pending--; a != nil && a.Info.Root != nil {
				s.answers, o.known = append(s.answers, a), append(o.known, c)
				if o.dueAt == 0 { // all were asked at once, so the first answer is the nearest
					o.dueAt = e.clock.After(0)
				}
			} else if s.pending == 0 {
				e.advanceEntry()
			}
		})
	}
	if s.pending == 0 {
		e.advanceEntry()
	}
}

func (e *Engine) advanceEntry() {
	o := e.entrance
	s := o.search
	if o.dueAt = 0; len(s.answers) == 0 {
		o.search = nil
		if o.failures++; o.failures >= emptyRounds {
			e.host.Notify(event.Event{Kind: event.Deserted})
		}
		o.dueAt = e.clock.After(entryRetry << min(o.failures, 5))
		return
	}
	nearest := slices.MinFunc(s.answers, func(a, b *hmtp.Answer) int { return cmp.Compare(a.RTT, b.RTT) })
	if nearest.Contact.Node != s.opened && nearest.RTT > sameEntry {
		// A child that has not answered within its parent's round trip is no nearer.
		s.opened, o.dueAt = nearest.Contact.Node, e.clock.After(nearest.RTT)
		e.probeEntries(s, nearest.Info.Children)
		return
	}
	if o.failures > 0 { // the nearest may be what failed
		nearest = s.answers[e.rand.IntN(len(s.answers))]
	}
	o.search, o.node = nil, nearest.Contact.Node
	o.link, o.dueAt = e.dial(nearest.Nearest().Addrs, forEntry), e.clock.After(donorPatience+6*nearest.RTT+e.timeout(0))
}

func (e *Engine) askEntry(k *link) {
	e.host.Send(k.id, &wire.Attach{From: e.cfg.Self, To: e.entrance.node, Want: wire.Inject})
	e.log.Open(k.id, flood.Up)
	k.towardRoot = true
}

func (e *Engine) entryAnswered(k *link, f wire.Frame) {
	switch o := e.entrance; f.(type) {
	case *wire.Accept:
		o.accepted, o.failures, o.dueAt = true, 0, 0
		e.host.Notify(event.Event{Kind: event.Attached, Peer: o.node, Cause: event.Join})
	case *wire.Refuse:
		e.giveUp(k)
	case *wire.Leaving:
		o.parting = e.log.Flush()
	}
}

// advanceParting lets go of a leaving member once it has answered for all that
// it was sent. That takes a step of its own, so that the host sees the answer.
func (e *Engine) advanceParting() {
	if o := e.entrance; o != nil && o.parting != 0 && e.log.Flushed(o.parting) {
		o.parting, o.dueAt = 0, e.clock.After(0)
	}
}

func (e *Engine) loseEntry() {
	o := e.entrance
	wait := time.Duration(0)
	if !o.accepted {
		o.failures++
		wait = entryRetry
	}
	o.link, o.accepted, o.parting, o.dueAt = nil, false, 0, e.clock.After(wait)
}

func (e *Engine) tickEntrance() {
	switch o := e.entrance; {
	case o == nil || !e.clock.Due(&o.dueAt):
	case o.link != nil:
		e.giveUp(o.link)
	case o.search != nil:
		e.advanceEntry()
	default:
		e.lookForEntry()
	}
}

// intake is the member's side.
func (e *Engine) intake(k *link, f *wire.Attach) {
	if f.To != e.cfg.Self.Node || !e.present() || e.tree.Owns(k.id) || e.count(forIntake) >= maxIntakes {
		e.host.Send(k.id, &wire.Refuse{})
		return
	}
	k.purpose = forIntake
	e.host.Send(k.id, &wire.Accept{Role: wire.Inject})
	e.log.Open(k.id, flood.Intake)
}

func (e *Engine) intakes() []*link {
	return slices.DeleteFunc(slices.Clone(e.links), func(k *link) bool { return k.purpose != forIntake })
}

func (e *Engine) count(p purpose) (n int) {
	for _, k := range e.links {
		if k.purpose == p {
			n++
		}
	}
	return n
}
