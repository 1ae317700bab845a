package hmtp

import (
	"slices"
	"time"
)

const (
	// rivalPatience gives a lesser root a refresh, and half of the next, to move.
	rivalPatience = 3 * RefreshInterval / 2
	// mergeTime gives each of two roots its turn.
	mergeTime = 2 * rivalPatience
)

// merger makes one tree of two, which the paper leaves open. Every Info names its root,
// so the trees meet when any member of one hears from any member of the other. Of two
// roots only one moves at a time, and never on word that may be about its own tree.
type merger struct {
	missing missing
	// rival is a lesser root. If it stays one it cannot get into this tree, which may
	// still get into its.
	rival     ID
	rivalSeen streak
	// strangers are the signs that this root has had of members outside its tree.
	strangers streak
	toldApart bool // of the present streak of strangers
}

// streak is a run of signs with no pause longer than a merge takes.
type streak struct{ since, last time.Duration }

func (k streak) over(now time.Duration) bool { return k.last == 0 || now-k.last > mergeTime }

func (k streak) length() time.Duration { return k.last - k.since }

func (k *streak) note(now time.Duration) {
	if k.over(now) {
		k.since = now
	}
	k.last = now
}

// outranks is the fixed order of roots: the easier to dial, then the greater.
func outranks(a, b Peer) bool { return a.Reach < b.Reach || a.Reach == b.Reach && a.ID > b.ID }

// yields reports whether this member's tree is the one to move into that of theirs.
func (g *merger) yields(p *place, theirs Peer) bool {
	return outranks(theirs, p.path[0].Peer) || p.root && theirs.ID == g.rival && g.rivalSeen.length() >= rivalPatience
}

// noteStranger says once that the signs have gone on for longer than a merge takes.
func (g *merger) noteStranger(s *step, id ID) {
	g.toldApart = g.toldApart && !g.strangers.over(s.now)
	g.strangers.note(s.now)
	if !g.toldApart && g.strangers.length() > mergeTime {
		g.toldApart = true
		s.emit(Effect{Kind: Apart, Peer: Peer{ID: id}})
	}
}

func (g *merger) noteRival(now time.Duration, id ID) {
	if g.rivalSeen.over(now) {
		g.rival = id
	}
	if g.rival == id {
		g.rivalSeen.note(now)
	}
}

// compare takes an answer from a member of some tree. It tells the root that must move,
// or returns true if that is this member.
func (g *merger) compare(s *step, p *place, cs *children, a *Info) (mustMove bool) {
	ours, theirs := p.path[0].Peer, *a.Root
	if p.root && !a.BelowAsker && outranks(ours, theirs) {
		g.noteRival(s.now, theirs.ID)
	}
	switch {
	case theirs.ID == ours.ID:
		g.missing.drop(a.Peer.ID)
	case a.BelowAsker, cs.named(theirs.ID) != nil: // news of the same tree is still on its way
	case theirs.ID != a.Peer.ID && g.missing.fresh(s.now):
		// An heir that took the word of others for a root that is gone would join its own orphans.
		if p.root && !s.net.Probing(theirs.ID) {
			s.scout(theirs)
		}
	case !g.yields(p, theirs):
		hint(s, theirs, ours)
	case !p.root:
		hint(s, ours, a.Peer)
	default:
		return true
	}
	return false
}

func hint(s *step, root, about Peer) {
	s.emit(Effect{Kind: Post, Peer: root, Message: &Message{Kind: MsgHint, Peer: &about}})
}

// probeRivals probes the other roots of a roster, and members too: a root may be out of reach.
func probeRivals(s *step, r *Roster, cs *children) {
	if len(r.Roots) == 0 {
		return
	}
	others := slices.DeleteFunc(slices.Clone(r.Members), func(p Peer) bool { return cs.named(p.ID) != nil })
	for _, p := range slices.Concat(r.Roots, s.easiest(others, enoughDialable)) {
		s.emit(Effect{Kind: Probe, Peer: p})
	}
}
