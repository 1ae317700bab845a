package hmtp

import (
	"slices"
	"time"

	"github.com/yoidnet/overlay/internal/wire/clock"
)

// overlap is the longest that a former parent is kept. It is a guess, meant to outlast
// the detection of a dead link, so that a suspect one holds its place until then.
const overlap = 6 * time.Second

// uplink is a link to a parent, or to a member that may become one.
type uplink struct {
	link Link
	peer Peer
	up   bool // the dial has succeeded
}

// is may be asked of a nil uplink.
func (u *uplink) is(k Link) bool { return u != nil && u.link == k }

// parents is the child's side of the links that carry data. It makes before it breaks:
// a former parent is kept until the present one has caught up, so a switch loses nothing.
type parents struct {
	present *uplink // nil at a root and at an orphan
	foster  bool    // the present one has given no slot
	former  []formerParent
}

type formerParent struct {
	*uplink
	path  []Hop // this member's root path through it
	abort clock.Timer
}

// has reports whether a link is to the present parent or a former one.
func (ps *parents) has(k Link) bool {
	return ps.present.is(k) || slices.ContainsFunc(ps.former, func(f formerParent) bool { return f.is(k) })
}

// release is the make: the parent is told, and goes on sending data.
func (ps *parents) release(s *step, path []Hop, asRoot bool) {
	if ps.present == nil {
		return
	}
	s.send(ps.present.link, &Message{Kind: MsgDetach, AsRoot: asRoot})
	f := formerParent{uplink: ps.present, path: path}
	f.abort.Set(s.now, overlap)
	ps.present, ps.former = nil, append(ps.former, f)
}

// outlast makes the present parent a former one that is kept until it closes the link.
func (ps *parents) outlast() {
	ps.present, ps.former = nil, append(ps.former, formerParent{uplink: ps.present})
}

// retire is the break. At a root, giver is the link by which the role came, if any.
// A suspect link is left to its timer: closing it would say that nobody is behind it.
func (ps *parents) retire(s *step, giver Link) {
	latest := giver
	if ps.present != nil {
		latest = ps.present.link
	}
	if len(ps.former) == 0 || latest == 0 || ps.has(latest) && !s.net.CaughtUp(latest) {
		return
	}
	for _, f := range slices.Clone(ps.former) {
		if f.link != latest && !s.net.Suspect(f.link) {
			ps.forget(f.link)
			s.close(f.link)
		}
	}
}

// carryDown opens a link to a new child. If that was an ancestor a moment ago, as after
// a displacement, it closes a cycle with the link to the former parent.
func (ps *parents) carryDown(s *step, c *child) {
	s.emit(Effect{Kind: CarryDown, Link: c.link})
	for _, f := range ps.former {
		if onPath(f.path, c.peer.ID) {
			s.emit(Effect{Kind: Cycle, Link: c.link, Other: f.link})
		}
	}
}

func (ps *parents) formerPeers() (list []Peer) {
	for _, f := range ps.former {
		list = append(list, f.peer)
	}
	return list
}

func (ps *parents) forget(k Link) {
	if ps.present.is(k) {
		ps.present = nil
	}
	ps.former = slices.DeleteFunc(ps.former, func(f formerParent) bool { return f.is(k) })
}

func (ps *parents) tick(s *step) {
	for _, f := range slices.Clone(ps.former) {
		if f.abort.Due(s.now) {
			ps.forget(f.link)
			s.abort(f.link)
		}
	}
}

func (ps *parents) deadline() clock.Time {
	at := clock.Never
	for _, f := range ps.former {
		at = min(at, f.abort.Deadline())
	}
	return at
}
