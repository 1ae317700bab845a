package locator

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/wire"
)

// answer is what came of one request, to one server under one key.
type answer struct {
	servers []string // one, or those of a cluster
	key     NamedKey
	session *call.Session // nil if there was no reply
	roster  *wire.Roster  // nil unless err is
	err     error
}

func (a answer) contacts() []wire.Contact {
	if a.roster == nil {
		return nil
	}
	return slices.Concat(a.roster.Roots, a.roster.Members)
}

func (a answer) replied() bool     { return a.session != nil }
func (a answer) admitted() bool    { return a.roster != nil }
func (a answer) denied() bool      { return errors.Is(a.err, ErrDenied) }
func (a answer) founds() bool      { return a.roster != nil && a.roster.Found }
func (a answer) namesRoot() bool   { return a.roster != nil && len(a.roster.Roots) > 0 }
func (a answer) namesAnyone() bool { return len(a.contacts()) > 0 }

func (a answer) lists(n wire.Node) bool { return indexOf(a.contacts(), n) >= 0 }

// namesRootUnknownTo reports whether a has a root that b does not list at all.
func (a answer) namesRootUnknownTo(b answer) bool {
	return a.roster != nil && slices.ContainsFunc(a.roster.Roots, func(c wire.Contact) bool { return !b.lists(c.Node) })
}

func indexOf(contacts []wire.Contact, n wire.Node) int {
	return slices.IndexFunc(contacts, func(c wire.Contact) bool { return c.Node == n })
}

// answers are those to one request, from all servers and under all keys.
type answers []answer

func (as answers) any(is func(answer) bool) bool { return slices.ContainsFunc(as, is) }

// denied reports whether the name is in use, and no key leads to its group.
func (as answers) denied() bool { return as.any(answer.denied) && !as.any(answer.namesAnyone) }

// failure returns the error that says most, or nil if there is a roster to go by.
func (as answers) failure() error {
	switch {
	case as.denied():
		return as[slices.IndexFunc(as, answer.denied)].err
	case as.any(answer.admitted):
		return nil
	case len(as) == 0:
		return errNoServer
	}
	return as[max(slices.IndexFunc(as, answer.replied), 0)].err
}

// merge makes one roster of all. The asker is the founder only if nobody else
// is listed anywhere. One that asks again has tried those who are, so it
// overlooks them unless one is a root: they are newcomers like itself.
func (as answers) merge(again bool) *wire.Roster {
	merged := new(wire.Roster)
	merged.Found = as.any(answer.founds) && !as.any(answer.namesRoot) && (again || !as.any(answer.namesAnyone))
	for _, a := range as {
		if a.roster == nil {
			continue
		}
		merged.Young = max(merged.Young, a.roster.Young)
		if seen := a.roster.Seen; seen != nil && (merged.Seen == nil || compareSeen(*seen, *merged.Seen) < 0) {
			merged.Seen = seen
		}
		if !merged.Found {
			merged.Roots, merged.Members = addContacts(merged.Roots, a.roster.Roots), addContacts(merged.Members, a.roster.Members)
		}
	}
	merged.Members = slices.DeleteFunc(merged.Members, func(c wire.Contact) bool { return indexOf(merged.Roots, c.Node) >= 0 })
	return merged
}

// addContacts believes, of two servers, the one that sees a member's NAT.
func addContacts(list, more []wire.Contact) []wire.Contact {
	for _, c := range more {
		switch at := indexOf(list, c.Node); {
		case at < 0 && len(list) < wire.MaxContacts:
			list = append(list, c)
		case at >= 0 && c.Reach > list[at].Reach:
			list[at] = c
		}
	}
	return list
}

// compareSeen prefers the view from outside a NAT. It ignores which server was
// faster, since a root calls again whenever its address seems to change.
func compareSeen(a, b netip.AddrPort) int {
	inwardness := func(ip netip.Addr) int {
		switch {
		case !ip.IsGlobalUnicast():
			return 2
		case ip.IsPrivate():
			return 1
		}
		return 0
	}
	return cmp.Or(inwardness(a.Addr())-inwardness(b.Addr()), a.Compare(b))
}

// retraction returns what a newcomer must tell the servers that took it for the
// founder, or zero. If it is denied elsewhere it must not hold the name. Of
// two that each came first somewhere, the lesser gives way.
func (as answers) retraction(self wire.Node) wire.Op {
	if as.denied() {
		return wire.Leave
	}
	for _, a := range as {
		if a.roster != nil && slices.ContainsFunc(a.roster.Roots, func(c wire.Contact) bool { return c.Node > self }) {
			return wire.Resign
		}
	}
	return 0
}
