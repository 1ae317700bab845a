// Package registry is the rendezvous server's table: for each group, its roots
// and a sample of its members, all of which lapse unless they are renewed.
//
// It is pure, so that the simulator runs it too: the time is an argument and
// the randomness comes from a seed.
package registry

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// Limits, all of them choices.
const (
	// Lifetime lets a root, which refreshes every 10 s, miss two turns.
	Lifetime = 35 * time.Second
	// Youth is how long a new table may lack running groups: a turn, and a failed call.
	Youth      = 12 * time.Second
	MaxRoots   = 8
	MaxMembers = 16
	MaxGroups  = 150_000
)

var (
	// ErrDenied answers a Join whose key matches no live group of that name.
	ErrDenied = errors.New("the group exists with another secret")
	// ErrFull answers a request that would add a group beyond MaxGroups.
	ErrFull = errors.New("the rendezvous server has no room for another group")
)

// Group names a group: by its name, and the public half of its key.
type Group struct {
	Name string
	Key  [32]byte
}

// Caller is where a request came from.
type Caller struct {
	Addr netip.AddrPort
	// Server names the server of a cluster that took the call: a NAT lets no other through.
	Server uint32
}

// Table holds the groups. It is not safe for concurrent use.
type Table struct {
	rand      *rand.Rand
	groups    map[Group]*record
	namesakes map[string]*record // the first of each name's chain
	// byAge closes the ring of all records, the least recently renewed next
	// after it, so that expiry looks at no live group but one.
	byAge record
	// open holds the entries of the record in hand, and is reused for the next.
	open lists
}

// New returns an empty table.
func New(seed uint64) *Table {
	t := &Table{
		rand:      rand.New(rand.NewPCG(seed, 0)),
		groups:    make(map[Group]*record),
		namesakes: make(map[string]*record),
	}
	t.byAge.older, t.byAge.newer = &t.byAge, &t.byAge
	return t
}

// HandleFrom answers a request from a holder of the group's key. now never goes
// back. The table keeps no reference to req or to the answer.
func (t *Table) HandleFrom(now time.Duration, g Group, req *wire.Register, from Caller) (*wire.Roster, error) {
	if req.Op < wire.Join || req.Op > wire.Introduce || req.Self.Node == 0 && req.Op != wire.Look {
		return nil, fmt.Errorf("%w: operation %d from node %v", wire.ErrMalformed, req.Op, req.Self.Node)
	}
	r := t.find(now, g)
	if r == nil {
		switch {
		case (req.Op == wire.Join || req.Op == wire.Look) && t.nameTaken(g.Name, now):
			return nil, ErrDenied
		case req.Op >= wire.Leave:
			return &wire.Roster{}, nil
		case len(t.groups) >= MaxGroups:
			return nil, ErrFull
		}
		r = t.add(g)
		t.open.load(r)
	}
	switch req.Op {
	case wire.Leave:
		t.open.dropPredecessors(req.Self)
		t.open.drop(req.Self.Node)
		t.open.store(r)
		t.prune(r, now)
		return &wire.Roster{}, nil
	case wire.Look:
		return t.open.roster(), nil
	case wire.Introduce: // the server's part; see Callers
		return &wire.Roster{}, nil
	}
	r.expires = now + Lifetime
	r.unlink()
	t.linkNewest(r)
	roster := t.open.register(req, from, r.expires, t.rand)
	t.open.store(r)
	return roster, nil
}

// Callers says how to get a packet through the NATs of some members. It leaves
// out those that have not called of late, to whom there is no way.
func (t *Table) Callers(now time.Duration, g Group, members []wire.Contact) (callers []Caller) {
	if t.find(now, g) == nil {
		return nil
	}
	for _, e := range slices.Concat(t.open.roots, t.open.members) {
		if e.seen != "" && slices.ContainsFunc(members, func(c wire.Contact) bool { return c.Node == e.node }) {
			callers = append(callers, Caller{e.seen.unpack()[0], e.server})
		}
	}
	return callers
}

// Groups counts the groups that have been renewed within Lifetime.
func (t *Table) Groups(now time.Duration) int {
	t.expire(now)
	return len(t.groups)
}

func (t *Table) expire(now time.Duration) {
	for r := t.byAge.newer; r != &t.byAge && r.expires <= now; r = t.byAge.newer {
		t.remove(r)
	}
}

// find returns a group's record, opened, if it is live.
func (t *Table) find(now time.Duration, g Group) *record {
	t.expire(now)
	if r := t.groups[g]; r != nil && t.prune(r, now) {
		return r
	}
	return nil
}

// prune opens a record without its lapsed entries, and reports whether any is left.
func (t *Table) prune(r *record, now time.Duration) bool {
	t.open.load(r)
	t.open.dropIf(func(e entry) bool { return e.expires <= now })
	if len(t.open.roots)+len(t.open.members) == 0 {
		t.remove(r)
		return false
	}
	return true
}

func (t *Table) nameTaken(name string, now time.Duration) bool {
	for r := t.namesakes[name]; r != nil; r = t.namesakes[name] {
		if t.prune(r, now) {
			return true
		}
	}
	return false
}

func (t *Table) add(g Group) *record {
	r := &record{group: g, nextNamesake: t.namesakes[g.Name]}
	if r.nextNamesake != nil {
		r.nextNamesake.prevNamesake = r
	}
	t.groups[g], t.namesakes[g.Name] = r, r
	t.linkNewest(r)
	return r
}

func (t *Table) remove(r *record) {
	delete(t.groups, r.group)
	r.unlink()
	if r.nextNamesake != nil {
		r.nextNamesake.prevNamesake = r.prevNamesake
	}
	switch {
	case r.prevNamesake != nil:
		r.prevNamesake.nextNamesake = r.nextNamesake
	case r.nextNamesake != nil:
		t.namesakes[r.group.Name] = r.nextNamesake
	default:
		delete(t.namesakes, r.group.Name)
	}
}

func (t *Table) linkNewest(r *record) {
	r.older, r.newer = t.byAge.older, &t.byAge
	r.older.newer, r.newer.older = r, r
}

func (r *record) unlink() {
	r.older.newer, r.newer.older = r.newer, r.older
}
