package census

import (
	"slices"

	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/service/datagram"
	"github.com/yoidnet/overlay/internal/wire"
)

// maxRetakes ends a census in a group that never rests. It is a guess.
const maxRetakes = 5

// request is this member's own wish for a list. It takes a census again only for
// a member that may still be there, and at most maxRetakes times.
type request struct {
	// Just one of these says who waits for it: the application, or the directory.
	ticket service.Token
	serial datagram.Serial

	retakes int
	sought  []wire.Node // missed by an earlier take; one that is missing again has left
}

func (r *request) forDirectory() bool { return r.serial != 0 }

// retake returns the request for another take after one with this outcome, or nil.
func (r *request) retake(members []wire.Member, moved []wire.Node) *request {
	missed := r.missed(members, moved)
	if len(missed) == 0 || r.retakes >= maxRetakes {
		return nil
	}
	return &request{ticket: r.ticket, serial: r.serial, retakes: r.retakes + 1, sought: append(missed, r.sought...)}
}

// missed lists the missing members that have ended a link since the takes before,
// once for each link. A lost branch counts every time.
func (r *request) missed(members []wire.Member, moved []wire.Node) (missed []wire.Node) {
	missing := make(map[wire.Node]bool, len(moved))
	for _, n := range moved {
		missing[n] = true
	}
	for _, m := range members {
		delete(missing, m.Origin.Node)
	}
	sought := slices.Clone(r.sought)
	for _, n := range moved {
		if at := slices.Index(sought, n); at >= 0 && n != lostBranch {
			sought = slices.Delete(sought, at, at+1)
		} else if missing[n] {
			missed = append(missed, n)
		}
	}
	return missed
}
