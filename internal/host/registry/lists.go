package registry

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire"
)

// lists is a group's entries, unpacked. A node is in at most one of the two.
type lists struct {
	roots   []entry // the least recently renewed first
	members []entry
}

type entry struct {
	node    wire.Node
	expires time.Duration
	addrs   packedAddrs
	seen    packedAddrs // the Caller's; empty if the member has not called
	server  uint32
	reach   wire.Reach
}

func newEntry(c wire.Contact, expires time.Duration) entry {
	return entry{node: c.Node, expires: expires, addrs: pack(c.Addrs...), reach: c.Reach}
}

func (l *lists) roster() *wire.Roster {
	return &wire.Roster{Roots: contacts(l.roots), Members: contacts(l.members)}
}

// register records a Join, Refresh or Resign, to last until expires.
func (l *lists) register(req *wire.Register, from Caller, expires time.Duration, random *rand.Rand) *wire.Roster {
	if req.Op == wire.Refresh {
		for _, c := range req.Sample {
			l.vouch(c, expires, random)
		}
	}
	l.dropPredecessors(req.Self)
	// A founder whose answer was lost asks again, and must hear the same.
	wasOnlyRoot := len(l.roots) == 1 && l.roots[0].node == req.Self.Node
	l.drop(req.Self.Node)
	found := req.Op == wire.Join && (wasOnlyRoot || len(l.roots)+len(l.members) == 0)
	roster := &wire.Roster{Found: true}
	if !found {
		roster = l.roster()
	}

	self := newEntry(req.Self, expires)
	if from.Addr.IsValid() {
		self.seen, self.server = pack(from.Addr), from.Server
	}
	if found || req.Op == wire.Refresh {
		if len(l.roots) == MaxRoots {
			l.roots = slices.Delete(l.roots, 0, 1)
		}
		l.roots = append(l.roots, self)
	} else {
		l.addMember(self, random)
	}
	return roster
}

// vouch records a member on its root's word.
func (l *lists) vouch(c wire.Contact, expires time.Duration, random *rand.Rand) {
	if c.Node == 0 {
		return
	}
	e := newEntry(c, expires)
	l.dropIf(func(old entry) bool {
		if old.node == c.Node {
			e.seen, e.server = old.seen, old.server
		}
		return old.node == c.Node
	})
	l.addMember(e, random)
}

// addMember replaces a member at random once the list is full, but a crowd
// behind NAT does not push out the last few that it can dial.
func (l *lists) addMember(e entry, random *rand.Rand) {
	if len(l.members) < MaxMembers {
		l.members = append(l.members, e)
		return
	}
	open := 0
	for _, m := range l.members {
		if m.reach == wire.Open {
			open++
		}
	}
	at := random.IntN(MaxMembers)
	for open <= MaxMembers/2 && l.members[at].reach == wire.Open {
		at = (at + 1) % MaxMembers
	}
	l.members[at] = e
}

// dropPredecessors drops the earlier owners of a member's socket. One address
// in common is not enough to tell: many hosts have the same private address.
func (l *lists) dropPredecessors(c wire.Contact) {
	var scratch [wire.MaxAddrs]netip.AddrPort
	l.dropIf(func(e entry) bool {
		if e.node == c.Node || e.addrs == "" || len(c.Addrs) == 0 {
			return false
		}
		addrs := e.addrs.appendTo(scratch[:0])
		return subset(addrs, c.Addrs) || subset(c.Addrs, addrs)
	})
}

func (l *lists) drop(n wire.Node) {
	l.dropIf(func(e entry) bool { return e.node == n })
}

func (l *lists) dropIf(gone func(entry) bool) {
	l.roots = slices.DeleteFunc(l.roots, gone)
	l.members = slices.DeleteFunc(l.members, gone)
}

func subset(part, whole []netip.AddrPort) bool {
	return !slices.ContainsFunc(part, func(a netip.AddrPort) bool { return !slices.Contains(whole, a) })
}

func contacts(entries []entry) []wire.Contact {
	list := slices.Grow([]wire.Contact(nil), len(entries))
	for _, e := range entries {
		list = append(list, wire.Contact{Node: e.node, Addrs: e.addrs.unpack(), Reach: e.reach})
	}
	return list
}
