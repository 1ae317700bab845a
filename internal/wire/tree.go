package wire

import (
	"errors"
	"time"
)

// Role is what a link is to the member that accepted it.
type Role uint8

// The roles. Only Child counts toward the neighbour limit.
const (
	Child     Role = iota + 1
	Foster         // carries data while the member looks for a place
	Standby        // idle, to save the handshake in a repair
	Fetch          // one catch-up, from the acceptor to the asker
	Tentative      // samples only, to try a parent out
	Inject         // messages one way, from a sender that is no member
)

// Ping makes the other end's QUIC stack acknowledge a packet.
type Ping struct{}

// Attach asks for a role. Asking for Foster yields Child where there is room.
type Attach struct {
	From Contact `cbor:"1,keyasint"`
	To   Node    `cbor:"2,keyasint"`
	Want Role    `cbor:"3,keyasint"`
	// Displace is a child whose slot the asker takes. It is sent to Instead, or
	// without that to the asker.
	Displace Node     `cbor:"4,keyasint,omitempty"`
	Instead  *Contact `cbor:"6,keyasint,omitempty"`
	// Needy says that the asker, behind NAT, has found no slot anywhere else.
	Needy bool `cbor:"5,keyasint,omitempty"`
	// Can is filled in by the engine, as in Accept.
	Can Capabilities `cbor:"7,keyasint,omitempty"`
}

// Accept grants a role, or changes it between Child and Foster. The first for
// either carries the rootpath.
type Accept struct {
	Role Role         `cbor:"1,keyasint"`
	Path *Rootpath    `cbor:"2,keyasint,omitempty"`
	Can  Capabilities `cbor:"3,keyasint,omitempty"`
}

// Refuse declines an Attach and suggests others. The asker closes the link.
type Refuse struct {
	Try []Contact `cbor:"1,keyasint,omitempty"`
}

// Hop is one member of a rootpath.
type Hop struct {
	Contact Contact `cbor:"1,keyasint"`
	Stamp   uint64  `cbor:"2,keyasint,omitempty"`
	// Delay is the one-way delay of the link to the hop before.
	Delay time.Duration `cbor:"3,keyasint,omitempty"`
	Class Class         `cbor:"4,keyasint,omitempty"`
}

// Rootpath lists the members from the root down to the frame's sender.
type Rootpath struct {
	Hops []Hop `cbor:"1,keyasint"`
	// Heirs is the order of succession, which the root tells its children.
	Heirs []Contact `cbor:"2,keyasint,omitempty"`
}

// Detach tells a parent that its child has another place. The link carries
// data until the child closes it.
type Detach struct {
	AsRoot bool `cbor:"1,keyasint,omitempty"`
	// Root has the role instead, if the child is leaving too. That may be said again.
	Root *Contact `cbor:"2,keyasint,omitempty"`
}

// Leaving asks a child to find another parent now. It comes again if the heir changes.
type Leaving struct {
	// Heir is to be the root, if all from the sender up are leaving.
	Heir *Contact `cbor:"1,keyasint,omitempty"`
}

// Redirect asks a child to move, to To if that is given.
type Redirect struct {
	To *Contact `cbor:"1,keyasint,omitempty"`
}

// Handover offers the root role to a child, which takes it by sending Accept.
type Handover struct{}

// Census asks for the members on the far side of a link.
type Census struct {
	ID uint64 `cbor:"1,keyasint"`
}

// Member is one answer to a Census.
type Member struct {
	Origin Origin `cbor:"1,keyasint"`
	Parent Node   `cbor:"2,keyasint,omitempty"`
	Name   string `cbor:"3,keyasint,omitempty"`
	Foster bool   `cbor:"4,keyasint,omitempty"`
	// RTT is that of the link to the parent.
	RTT time.Duration `cbor:"5,keyasint,omitempty"`
	// Sent counts the member's own messages and datagrams.
	Sent    uint64        `cbor:"6,keyasint,omitempty"`
	ReadLag time.Duration `cbor:"7,keyasint,omitempty"`
}

// CensusReply carries part of the answer to a Census, or the last part.
type CensusReply struct {
	ID      uint64   `cbor:"1,keyasint"`
	Members []Member `cbor:"2,keyasint,omitempty"`
	More    bool     `cbor:"3,keyasint,omitempty"`
	// Moved names members that have just gone to another parent, and that the
	// census should find there. Zero stands for a part of the tree that it lost.
	Moved []Node `cbor:"4,keyasint,omitempty"`
}

func (f *Attach) check() error {
	if f.From.Node == 0 {
		return malformed("attach from nobody")
	}
	if f.Instead != nil {
		return errors.Join(f.From.check(), f.Instead.check())
	}
	return f.From.check()
}

func (f *Accept) check() error {
	if f.Path == nil {
		return nil
	}
	return f.Path.check()
}

func (f *Refuse) check() error { return checkContacts(f.Try) }

func (f *Rootpath) check() error {
	if len(f.Hops) == 0 || len(f.Hops) > MaxRootpath {
		return malformed("rootpath of %d hops, limit %d", len(f.Hops), MaxRootpath)
	}
	for _, h := range f.Hops {
		if err := errors.Join(h.Contact.check(), checkAge(h.Delay)); err != nil {
			return err
		}
	}
	return checkContacts(f.Heirs)
}

func (f *Redirect) check() error { return checkOptional(f.To) }
func (f *Detach) check() error   { return checkOptional(f.Root) }
func (f *Leaving) check() error  { return checkOptional(f.Heir) }

func checkOptional(c *Contact) error {
	if c == nil {
		return nil
	}
	return c.check()
}

func (f *CensusReply) check() error {
	if n := len(f.Members) + len(f.Moved); n > MaxMembers {
		return malformed("%d members in a frame, limit %d", n, MaxMembers)
	}
	for _, m := range f.Members {
		if len(m.Name) > MaxName {
			return malformed("name of %d bytes, limit %d", len(m.Name), MaxName)
		}
	}
	return nil
}
