package yoid

import (
	"errors"
	"fmt"

	"github.com/yoidnet/overlay/internal/host/locator"
)

// Match these with [errors.Is].
var (
	// ErrDenied says that the group is running with another secret, or differs in
	// Signed or Source.
	ErrDenied = locator.ErrDenied
	// ErrNeedsRelay says that the group is running, but that NATs or firewalls let
	// this peer link to none of its members, or to none with room.
	ErrNeedsRelay = errors.New("a relay is needed, since this peer can reach no member that has room")
	// ErrBadURL says that a group's address cannot be read.
	ErrBadURL = locator.ErrBadURL
	// ErrTooLarge refuses one message or datagram. The group goes on.
	ErrTooLarge = errors.New("message too large")
	// ErrNotSource refuses to send in a broadcast group whose Source is another peer.
	ErrNotSource = errors.New("only the group's source may send")
	// ErrEmpty says that a Publisher finds no member to send through.
	ErrEmpty = errors.New("the group has no members")
	// ErrNotMember says that a peer to send to is not in the group.
	ErrNotMember = errors.New("not a member of the group")
	// ErrCutOff says that Flush or Leave cannot vouch for this member's messages,
	// because it is or was out of the group's reach.
	ErrCutOff = errors.New("this member has been cut off")
	// ErrBacklog says that Send has waited in vain while more than RetainBytes waited
	// for Receive, which was not called for nearly all of StallTimeout, or of 30 s.
	// Members that answer
	// each other faster than they read get it. Nothing is lost if the caller goes on receiving.
	ErrBacklog = errors.New("cannot send before receiving")
	// ErrClosed says that the peer, group or subscription has been closed or left.
	// If a failed socket closed it, the error matches and names that cause too.
	ErrClosed = errors.New("use of a closed peer, group or subscription")
)

// closedBy returns an error that matches ErrClosed, and cause if there is one.
func closedBy(cause error) error {
	if cause == nil || errors.Is(cause, ErrClosed) {
		return ErrClosed
	}
	return fmt.Errorf("%w: %w", ErrClosed, cause)
}

// GapError stands in for messages that this member will never get. It is not
// final: the next Receive goes on behind the gap.
type GapError struct {
	// From is their sender. It is zero if the member was cut off for so long
	// that nobody remembers what it missed.
	From ID
	// First and Last are their [Message.Seq], inclusive.
	First, Last uint64
}

func (e *GapError) Error() string {
	switch {
	case e.From == ID{}:
		return "an unknown number of messages are lost"
	case e.First == e.Last:
		return fmt.Sprintf("message %d from %s is lost", e.First, e.From.Short())
	}
	return fmt.Sprintf("messages %d to %d from %s are lost", e.First, e.Last, e.From.Short())
}
