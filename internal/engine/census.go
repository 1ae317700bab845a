package engine

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/service/flood"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/clock"
)

// A census goes out over every link that carries messages, and the names come
// back the way that it went. Nobody keeps a list of members otherwise.
//
// It can pass a mover's new parent too early, and the old one too late. So the
// old one names the mover, and a census that lacks it is taken again. So
// is one that has lost a branch, whose orphans may have come back elsewhere.

const (
	// censusLifetime bounds the wait for a branch, and the memory of an ID.
	censusLifetime = 15 * time.Second
	maxCensuses    = 1024    // open at once; a member past that answers only for itself
	maxAnswered    = 64      // remembered, to stop a census that comes by a second link
	maxCounted     = 1 << 17 // members in one census; a neighbour could name more without end

	// A census for the directory is prompt: names wait for the other branches for
	// linger and a round trip, and no longer, so that a silent member holds back
	// none but those behind it. The upper half of its ID says so.
	promptMark = 0x70726f6d
	linger     = 5 * time.Millisecond

	maxRetakes = 5
	// moverMemory is the time that a census may take from one parent to the other.
	moverMemory = 2 * time.Second
)

type census struct {
	id      uint64
	source  wire.Link // zero for this member's own
	waiting []wire.Link
	members []wire.Member
	moved   []wire.Node
	endAt   clock.Time
	passAt  clock.Time // when members goes to the source, complete or not

	// Of this member's own:
	ticket  uint64
	serial  datagram.Serial // in place of a ticket, if it is for the directory
	retakes int
	sought  []wire.Node // missed by an earlier take; one that is missing again has left
}

func (c *census) prompt() bool { return c.id>>32 == promptMark }

func promptID(random uint32) uint64 { return promptMark<<32 | uint64(random) }

type mover struct {
	node  wire.Node
	until clock.Time
}

// Census is the service that lists the group.
type Census struct {
	service.Idle
	self      wire.Member
	messages  *flood.Service
	datagrams *Datagrams
	step      *service.Step
	clock     *clock.Clock

	censuses []*census
	movers   []mover
	moved    service.PerLink[wire.Node] // the child, once it has another parent
}

func newCensus(s *service.Step, self wire.Member, messages *flood.Service, datagrams *Datagrams, legacy *clock.Clock) *Census {
	return &Census{step: s, self: self, messages: messages, datagrams: datagrams, clock: legacy}
}

// Locate starts to look for the targets of a datagram. The inquiry is part of
// the engine, and is looked at between steps.
func (e *Census) Locate(_ *service.Step, targets []wire.ID) *datagram.Inquiry {
	inquiry := e.datagrams.router.Directory().Inquire(targets)
	e.serveDirectory()
	return inquiry
}

// serveDirectory takes the census that the directory wants, if any.
func (e *Census) serveDirectory() {
	if serial := e.datagrams.router.Directory().Begin(); serial != 0 {
		e.startCensus(&census{id: promptID(e.step.Rand.Uint32()), serial: serial})
	}
}

func (e *Census) Frame(_ *service.Step, k *service.Link, f wire.Frame) {
	switch f := f.(type) {
	case *wire.Detach:
		e.noteMover(k)
	case *wire.Census:
		e.receiveCensus(k, f)
	case *wire.CensusReply:
		e.receiveCensusReply(k, f)
	}
}

func (e *Census) LinkChanged(_ *service.Step, k *service.Link, c service.Change) {
	if c.Ended() {
		e.dropFromCensuses(k, c == service.Closed)
	}
}

// Take starts to list the group, and returns a ticket for Members.
func (e *Census) Take(*service.Step) uint64 {
	id := e.step.Rand.Uint64()
	e.startCensus(&census{id: id, ticket: id})
	return id
}

// Members returns a census's result, once.
func (e *Census) Members(ticket uint64) ([]wire.Member, bool) {
	at := slices.IndexFunc(e.censuses, func(c *census) bool { return c.source == 0 && c.serial == 0 && c.ticket == ticket })
	if at < 0 || len(e.censuses[at].waiting) > 0 {
		return nil, false
	}
	c := e.censuses[at]
	members := c.members
	c.members = nil
	return members, true
}

func (e *Census) findCensus(id uint64) *census {
	for _, c := range e.censuses {
		if c.id == id {
			return c
		}
	}
	return nil
}

func (e *Census) receiveCensus(k *service.Link, f *wire.Census) {
	if e.step.Stage == service.Joining || e.findCensus(f.ID) != nil {
		e.step.Send(k, &wire.CensusReply{ID: f.ID})
		return
	}
	e.startCensus(&census{id: f.ID, source: k.ID})
}

func (e *Census) startCensus(c *census) {
	self, messages := e.self, e.messages.Status(e.step)
	self.Sent, self.ReadLag = messages.Published+e.datagrams.Counts().Sent, messages.ReadLag
	if parent, ok := e.step.Tree.Parent(); ok {
		self.Parent, self.Foster, self.RTT = parent.Contact.Node, parent.Foster, e.step.Links.Stats(parent.Link).RTT
	} else if path := e.step.Tree.Rootpath(); len(path) > 1 {
		self.Parent = path[len(path)-2].Contact.Node // an orphan is no root
	}
	c.endAt = e.clock.After(censusLifetime)
	e.addToCensus(c, self)
	e.pruneMovers()
	for _, m := range e.movers {
		c.expect(m.node)
	}
	e.pruneCensuses()
	if c.source == 0 || len(e.censuses) < maxCensuses {
		e.censuses = append(e.censuses, c)
		for _, k := range e.step.Links.All() {
			if k.InTree() && k.ID != c.source {
				c.waiting = append(c.waiting, k.ID)
				e.step.Send(k, &wire.Census{ID: c.id})
			}
		}
	}
	e.reportCensus(c)
}

func (e *Census) pruneCensuses() {
	excess := len(e.censuses) - maxAnswered
	e.censuses = slices.DeleteFunc(e.censuses, func(c *census) bool {
		if excess <= 0 || len(c.waiting) > 0 || len(c.members) > 0 {
			return false
		}
		excess--
		return true
	})
}

func (e *Census) receiveCensusReply(k *service.Link, f *wire.CensusReply) {
	c := e.findCensus(f.ID)
	if c == nil || !slices.Contains(c.waiting, k.ID) {
		return
	}
	e.addToCensus(c, f.Members...)
	c.expect(f.Moved...)
	if !f.More {
		c.waiting = slices.DeleteFunc(c.waiting, func(id wire.Link) bool { return id == k.ID })
	}
	e.reportCensus(c)
}

func (e *Census) addToCensus(c *census, members ...wire.Member) {
	members = members[:min(len(members), maxCounted-len(c.members))]
	if c.members = append(c.members, members...); c.serial != 0 {
		e.datagrams.router.Directory().Found(c.serial, members)
	}
}

// concludeCensus ends one of this member's own, or takes it again.
func (e *Census) concludeCensus(c *census) {
	if missed := c.missedMovers(); len(missed) > 0 && c.retakes < maxRetakes {
		again := &census{id: e.step.Rand.Uint64(), ticket: c.ticket, serial: c.serial, retakes: c.retakes + 1, sought: append(missed, c.sought...)}
		if c.members, c.ticket = nil, 0; c.prompt() {
			again.id = promptID(e.step.Rand.Uint32())
		}
		e.startCensus(again)
	} else if c.serial != 0 {
		c.members = nil
		e.datagrams.router.Directory().End(c.serial)
	}
}

// reportCensus passes names on in full frames, and the rest at the end.
func (e *Census) reportCensus(c *census) {
	if c.source == 0 {
		if len(c.waiting) == 0 {
			e.concludeCensus(c)
		}
		return
	}
	if e.step.Links.Find(c.source) == nil {
		c.members = nil
		return
	}
	for len(c.members) > wire.MaxMembers {
		e.step.Send(e.step.Links.Find(c.source), &wire.CensusReply{ID: c.id, Members: c.members[:wire.MaxMembers], More: true})
		c.members = c.members[wire.MaxMembers:]
	}
	if len(c.waiting) == 0 {
		if len(c.moved) > 0 {
			e.step.Send(e.step.Links.Find(c.source), &wire.CensusReply{ID: c.id, Moved: c.moved, More: true})
		}
		e.step.Send(e.step.Links.Find(c.source), &wire.CensusReply{ID: c.id, Members: c.members})
		c.members = nil
	} else if c.prompt() && len(c.members) > 0 && c.passAt == 0 {
		c.passAt = e.clock.After(linger + e.step.Links.Stats(e.step.Links.Find(c.source)).RTT)
	}
}

func (c *census) expect(moved ...wire.Node) {
	c.moved = append(c.moved, moved[:min(len(moved), wire.MaxMembers-len(c.moved))]...)
}

// missedMovers lists the missing members that have ended a link since the takes
// before, once for each link. Zero stands for an unknown branch.
func (c *census) missedMovers() (missed []wire.Node) {
	if len(c.moved) == 0 {
		return nil
	}
	sought, answered := slices.Clone(c.sought), make(map[wire.Node]bool, len(c.moved))
	for _, n := range c.moved {
		answered[n] = false
	}
	for _, m := range c.members {
		if _, moved := answered[m.Origin.Node]; moved {
			answered[m.Origin.Node] = true
		}
	}
	for _, n := range c.moved {
		if at := slices.Index(sought, n); at >= 0 && n != 0 {
			sought = slices.Delete(sought, at, at+1)
		} else if !answered[n] {
			missed = append(missed, n)
		}
	}
	return missed
}

func (e *Census) noteMover(k *service.Link) {
	for _, n := range e.step.Tree.Neighbors() {
		if n.Link == k && !n.Parent {
			*e.moved.Get(k) = n.Contact.Node
		}
	}
}

func (e *Census) pruneMovers() {
	e.movers = slices.DeleteFunc(e.movers, func(m mover) bool { return m.until <= e.clock.Now })
}

func (e *Census) dropFromCensuses(k *service.Link, graceful bool) {
	if graceful {
		e.noteMover(k) // the end of the link can overtake the Detach
	}
	var moved wire.Node
	if node := e.moved.Remove(k); node != nil {
		moved = *node
	}
	if e.pruneMovers(); moved != 0 && len(e.movers) < wire.MaxMembers {
		e.movers = append(e.movers, mover{moved, e.clock.Now + moverMemory})
	}
	for _, c := range slices.Clone(e.censuses) { // a retake changes the list
		if at := slices.Index(c.waiting, k.ID); at >= 0 {
			if c.prompt() {
				c.expect(0) // a mover may have been named without its branch
			} else if moved != 0 || !graceful || k.Role == service.Up {
				c.expect(moved)
			}
			c.waiting = slices.Delete(c.waiting, at, at+1)
			e.reportCensus(c)
		}
	}
}

func (e *Census) Tick(*service.Step) {
	e.censuses = slices.DeleteFunc(e.censuses, func(c *census) bool {
		if e.clock.Due(&c.passAt) && len(c.members) > 0 && e.step.Links.Find(c.source) != nil {
			e.step.Send(e.step.Links.Find(c.source), &wire.CensusReply{ID: c.id, Members: c.members, More: true})
			c.members = nil
		}
		if !e.clock.Due(&c.endAt) {
			return false
		}
		if len(c.waiting) == 0 {
			return true
		}
		c.waiting, c.endAt, c.retakes = nil, e.clock.After(censusLifetime), maxRetakes
		e.reportCensus(c)
		return false
	})
	e.serveDirectory()
}
