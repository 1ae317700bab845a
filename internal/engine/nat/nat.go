// Package nat is what a member does because some members are behind NAT or a firewall.
//
// A probe opens the prober's NAT. A Knock, carried by somebody whom the other member
// already talks to, makes that one send a Punch, which opens its own NAT and shows where
// it can be reached. The probe is then repeated to that address, and the link is dialled
// there. If only the prober is dialable, this reverses the connection; if neither is, it
// punches a hole.
package nat

import "github.com/yoidnet/overlay/internal/wire"

// Reaches reports whether a link from self to c is likely to work, and worth having. A
// member that nobody can dial stays a leaf, except to those behind its own NAT.
func Reaches(self, c wire.Contact) bool {
	return c.Reach == wire.Open || c.Reach == wire.Translated && self.Reach != wire.Leaf || sameNAT(self, c)
}

// sameNAT compares the addresses that the rendezvous saw, which come last.
func sameNAT(a, b wire.Contact) bool {
	return len(a.Addrs) > 0 && len(b.Addrs) > 0 && a.Addrs[len(a.Addrs)-1].Addr() == b.Addrs[len(b.Addrs)-1].Addr()
}

// Nodes names contacts.
func Nodes(contacts []wire.Contact) []wire.Node {
	list := make([]wire.Node, len(contacts))
	for i, c := range contacts {
		list[i] = c.Node
	}
	return list
}
