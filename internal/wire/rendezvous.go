package wire

import (
	"errors"
	"net/netip"
	"time"
)

// Op is what a member tells the rendezvous.
type Op uint8

// The operations. Only Join and Look can be denied.
const (
	Join      Op = iota + 1 // a newcomer asks for the way in
	Refresh                 // a root says that it is alive
	Resign                  // a member that is no root, or no longer, says that it is alive
	Leave                   // a member goes
	Look                    // anyone with the key asks for the roster, and is not listed
	Introduce               // a member has a Knock sent to those in Sample
)

// Register is a member's request to the rendezvous.
type Register struct {
	Op   Op      `cbor:"1,keyasint"`
	Self Contact `cbor:"2,keyasint"`
	// Sample lists members that a refreshing root knows to be alive.
	Sample []Contact `cbor:"3,keyasint,omitempty"`
	// Advertised says that Self's addresses are the user's word, not to be added to.
	Advertised bool `cbor:"4,keyasint,omitempty"`
	// Knock is for the member's own driver, which sends it as Sealed,
	// a packet that the rendezvous cannot read.
	Knock  *Knock `cbor:"7,keyasint,omitempty"`
	Sealed []byte `cbor:"5,keyasint,omitempty"`
	// Token proves the server's token, for this connection only.
	Token []byte `cbor:"6,keyasint,omitempty"`
}

// Roster is the rendezvous's answer. It never lists the asker.
type Roster struct {
	// Found tells a newcomer that it is the first, and so the root.
	Found   bool      `cbor:"1,keyasint,omitempty"`
	Roots   []Contact `cbor:"2,keyasint,omitempty"`
	Members []Contact `cbor:"3,keyasint,omitempty"`
	// Seen is the address that the request came from.
	Seen *netip.AddrPort `cbor:"4,keyasint,omitempty"`
	// Young is how much longer the server may not have heard from a running group.
	Young time.Duration `cbor:"5,keyasint,omitempty"`
}

func (f *Register) check() error { return checkContacts(f.Sample, f.Self) }

func (f *Roster) check() error {
	if f.Seen != nil && !f.Seen.IsValid() {
		return malformed("unusable address")
	}
	return errors.Join(checkContacts(f.Roots), checkContacts(f.Members), checkAge(f.Young))
}
